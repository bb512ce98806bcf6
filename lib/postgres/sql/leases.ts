// The functions by which a node says which topics it hears. Each takes a JSON array.
import { NODE_FUNCTION } from './tables.js';

export const LEASES = `
create function text_array(items json) returns text[]
language sql immutable set search_path from current as $$
  select array(select json_array_elements_text(items))
$$;

-- A lease lasts as long as its node's row, so renewing one that exists writes nothing.
create function take_leases(this_node uuid, ids text[]) returns void ${NODE_FUNCTION} as $$
declare
  new_ids text[];
begin
  perform lock_state();
  new_ids := array(
    select distinct id from unnest(ids) id where (select true from leases where topic = id and node = this_node) is null);
  if cardinality(new_ids) = 0 then
    return;
  end if;
  insert into nodes (node, expires_at) values (this_node, clock_timestamp() + '60 seconds') on conflict do nothing;
  insert into leases select unnest(new_ids), this_node;
  delete from topics where topic = any(new_ids) and expires_at <= clock_timestamp();
  insert into topics (topic, expires_at) select unnest(new_ids), 'infinity'
  on conflict (topic) do update set expires_at = 'infinity';
end $$;

create function renew(this_node uuid, topic_ids json) returns json ${NODE_FUNCTION} as $$
declare
  ids text[] := text_array(topic_ids);
begin
  perform take_leases(this_node, ids);
  return (
    select json_agg(
      (select json_build_object('epoch', epoch, 'offset', last_offset, 'key', cursor_key) from topics where topic = id)
      order by place)
    from unnest(ids) with ordinality i (id, place));
end $$;

-- Gives the offset that a topic had at a time, or null if the log no longer tells.
create function offset_at(head topics, since timestamptz, this_node uuid) returns bigint ${NODE_FUNCTION} as $$
declare
  result bigint := head.last_offset;
  entry record;
begin
  if head.last_event_at < since then
    return result;
  elsif (select trimmed_through from state) >= since then
    return null;
  end if;
  for entry in select topic_offset, relayed_at, node from log where epoch = head.epoch order by topic_offset desc loop
    exit when entry.relayed_at < since;
    -- A node holds back what it publishes after it subscribes, so its own events are from before.
    if entry.node is distinct from this_node then
      result := entry.topic_offset - 1;
    end if;
  end loop;
  return result;
end $$;

-- Does as renew, but gives each head as it stood at a time in microseconds.
create function join_topics(this_node uuid, topic_ids json, times json) returns json ${NODE_FUNCTION} as $$
declare
  ids text[] := text_array(topic_ids);
begin
  perform take_leases(this_node, ids);
  return (
    select json_agg(
      (select json_build_object('epoch', epoch, 'key', cursor_key,
          'offset', offset_at(t, 'epoch'::timestamptz + since::bigint * interval '1 microsecond', this_node))
        from topics t where topic = id)
      order by place)
    from unnest(ids, text_array(times)) with ordinality i (id, since, place));
end $$;

create function expire_unleased(ids text[], expiry timestamptz) returns void ${NODE_FUNCTION} as $$
begin
  update topics t set expires_at = expiry
  where topic = any(ids) and (select true from leases where topic = t.topic limit 1) is null;
end $$;

create function leave(this_node uuid, topic_ids json) returns boolean ${NODE_FUNCTION} as $$
declare
  ids text[] := text_array(topic_ids);
  left_ids text[];
begin
  perform lock_state();
  with ended as (delete from leases where topic = any(ids) and node = this_node returning topic)
  select array_agg(topic) into left_ids from ended;
  perform expire_unleased(left_ids, clock_timestamp() + (select ttl from history));
  return true;
end $$;

create function evict(this_node uuid, topic_ids json) returns boolean ${NODE_FUNCTION} as $$
declare
  ids text[] := text_array(topic_ids);
begin
  -- The node's own lease is still there if its leave was lost in an outage.
  perform leave(this_node, topic_ids);
  -- A listener on its way to the topic may need its latest events.
  update topics set expires_at = least(expires_at, last_event_at + '10 seconds')
  where topic = any(ids) and expires_at < 'infinity';
  return true;
end $$;
`;
