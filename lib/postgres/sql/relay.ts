// The functions that carry events from `pending` through the log to the nodes. Ids in `pending` commit out of order,
// so no node reads by them: the relay moves the rows that have committed, and numbers them under the lock.
import { NODE_FUNCTION } from './tables.js';

export const RELAY = `
create function micros(moment timestamptz) returns bigint
language sql stable set search_path from current as $$
  select (extract(epoch from moment) * 1000000)::bigint
$$;

-- The most generous limits among the nodes hold for all of them.
create view history as
  select coalesce(max(history_size), 0) as size, coalesce(max(history_ttl), '0') as ttl,
    coalesce(max(history_bytes), 0) as max_bytes
  from nodes;

-- Moves one batch, and gives whether more may be waiting.
create function relay() returns boolean ${NODE_FUNCTION} as $$
declare
  s state := lock_state();
  moment timestamptz := clock_timestamp();
  -- A listener may be on its way to a topic that has no lease yet.
  unheard_until timestamptz := moment + (select least(greatest(ttl, '1 second'), '10 seconds') from history);
  ids bigint[];
  batch_topics text[];
  batch_bytes bigint;
begin
  select array_agg(id), array_agg(distinct topic), sum(bytes) into ids, batch_topics, batch_bytes
  from (
    select *, sum(bytes) over (order by id) - bytes as bytes_before
    from (select id, topic, octet_length(payload) + 200 as bytes from pending order by id limit 2000) oldest
  ) sized
  where bytes_before < 4 * 1024 * 1024;
  if ids is null then
    return false;
  end if;

  delete from topics where topic = any(batch_topics) and expires_at <= moment;
  with batch as (
    delete from pending where id = any(ids) returning *
  ), heads as (
    insert into topics as t (topic, last_offset, last_event_at, expires_at)
    select topic, count(*), moment, unheard_until from batch group by topic
    on conflict (topic) do update set
      last_offset = t.last_offset + excluded.last_offset,
      last_event_at = moment,
      expires_at = greatest(t.expires_at, unheard_until)
    returning topic, epoch, last_offset
  )
  insert into log (position, topic, epoch, topic_offset, total_bytes, relayed_at, node, payload)
  select s.last_position + row_number() over in_order, topic, head.epoch,
    head.last_offset + 1 - row_number() over (partition by topic order by id desc),
    s.total_bytes + sum(octet_length(payload) + 200) over in_order, moment, node, payload
  -- The lookup in an object takes the place of a join, which a plan for a small batch would make quadratic.
  from batch, jsonb_to_record((select jsonb_object_agg(topic, to_jsonb(heads)) from heads) -> topic)
    as head (epoch uuid, last_offset bigint)
  window in_order as (order by id)
  order by id;

  update state set last_position = last_position + cardinality(ids), total_bytes = total_bytes + batch_bytes;
  return cardinality(ids) = 2000 or batch_bytes >= 4 * 1024 * 1024;
end $$;

-- Takes an array of [topic id, payload in base 64].
create function append(this_node uuid, this_connection integer, events json) returns boolean ${NODE_FUNCTION} as $$
begin
  perform take_lock();
  -- A call that was held up on a connection that the node has given up must not overtake later events.
  if exists (select from nodes where node = this_node and connection > this_connection) then
    raise connection_failure using message = 'The node has replaced this connection.';
  end if;
  insert into pending (topic, payload, node)
  select event ->> 0, decode(event ->> 1, 'base64'), this_node
  from json_array_elements(events) with ordinality e (event, place) order by place;
  return relay();
end $$;

create function broadcast(message text) returns boolean ${NODE_FUNCTION} as $$
declare
  s state := lock_state();
begin
  update state set last_position = s.last_position + 1;
  insert into control values (s.last_position + 1, clock_timestamp(), decode(message, 'base64'));
  return true;
end $$;

-- Gives a node what follows the position that it has seen. It takes no lock, so a slow node holds up no other.
create function poll(this_node uuid, opened_micros bigint, seen_generation uuid, seen_run text, seen_position bigint)
returns json ${NODE_FUNCTION} as $$
declare
  s state := current_state();
  first_row record;
  page_end bigint := s.last_position;
  messages json;
  events json;
begin
  if has_lost_commits(s, seen_generation, seen_run, seen_position) then
    if (lock_state()).generation = seen_generation then
      perform reset();
    end if;
    s := current_state();
  end if;

  if seen_generation is distinct from s.generation then
    select json_agg(encode(payload, 'base64') order by position) into messages
    from control where micros(sent_at) >= opened_micros;
  elsif seen_position < s.last_position then
    select position, total_bytes into first_row from log where position > seen_position order by position limit 1;
    page_end := least(page_end, first_row.position + 2000);
    page_end := least(page_end, (
      select min(position) - 1 from log
      where position between first_row.position and page_end and total_bytes > first_row.total_bytes + 1024 * 1024));
    select json_agg(encode(payload, 'base64') order by position) into messages
    from control where position > seen_position and position <= page_end;
    select json_agg(json_build_array(topic, epoch, topic_offset, encode(payload, 'base64')) order by position) into events
    from log l
    where position > seen_position and position <= page_end
      and (select true from leases where topic = l.topic and node = this_node);
  end if;

  return json_build_object(
    'format', s.format, 'generation', s.generation, 'run', s.run, 'position', page_end,
    'lastPosition', s.last_position, 'hasPending', (select min(id) from pending) is not null,
    'messages', coalesce(messages, '[]'), 'events', coalesce(events, '[]'), 'micros', micros(clock_timestamp()));
end $$;

-- Gives the first payloads of a range, or null. The log may hold more than the history's limits let a client have.
create function read(topic_id text, wanted_epoch text, after_offset bigint, until_offset bigint, page_bytes bigint)
returns json ${NODE_FUNCTION} as $$
declare
  limits history := (select h from history h);
  head topics;
  entry record;
  payloads text[] := '{}';
begin
  perform current_state();
  select * into head from topics
  where topic = topic_id and epoch::text = wanted_epoch and expires_at > clock_timestamp();
  if not found or until_offset > head.last_offset then
    return null;
  elsif after_offset = until_offset then
    return '[]';
  elsif after_offset < head.last_offset - limits.size then
    return null;
  end if;

  for entry in
    select topic_offset, relayed_at, payload, octet_length(payload) as bytes from log
    where epoch = head.epoch and topic_offset > after_offset and topic_offset <= least(until_offset, after_offset + 1000)
    order by topic_offset
  loop
    exit when entry.topic_offset <> after_offset + cardinality(payloads) + 1;
    exit when entry.relayed_at <= clock_timestamp() - limits.ttl or entry.bytes > limits.max_bytes;
    page_bytes := page_bytes - entry.bytes;
    exit when page_bytes < 0 and cardinality(payloads) > 0;
    payloads := payloads || encode(entry.payload, 'base64');
  end loop;
  return to_json(nullif(payloads, '{}'));
end $$;
`;
