// The functions that keep every table but `pending` within its bound. Each node calls `maintain` once a second.
import { NODE_FUNCTION } from './tables.js';

export const MAINTENANCE = `
-- Deletes from the start of the log, and gives whether more is due.
create function trim_log(s state, expired_before timestamptz) returns boolean ${NODE_FUNCTION} as $$
declare
  max_bytes bigint := (select greatest(coalesce(nullif(h.max_bytes, 0), 64 * 1024 * 1024), 16 * 1024 * 1024) from history h);
  -- Even a full log keeps its newest events until the nodes have had time to poll.
  polled_before timestamptz := clock_timestamp() - interval '2 seconds';
  entry record;
  last_due bigint;
  last_relayed_at timestamptz;
  due integer := 0;
begin
  for entry in select position, total_bytes, relayed_at from log order by position limit 20000 loop
    exit when entry.relayed_at >= expired_before
      and (entry.total_bytes > s.total_bytes - max_bytes or entry.relayed_at >= polled_before);
    last_due := entry.position;
    last_relayed_at := entry.relayed_at;
    due := due + 1;
  end loop;
  if due > 0 then
    delete from log where position <= last_due;
    update state set trimmed_through = last_relayed_at;
  end if;
  return due = 20000;
end $$;

-- Forgets dead nodes, expired topics and old control messages, and gives whether more is due.
create function trim_expired(moment timestamptz) returns boolean ${NODE_FUNCTION} as $$
declare
  dead_node uuid := (select node from nodes where expires_at <= moment limit 1);
  ids text[];
begin
  if dead_node is not null then
    ids := array(select topic from leases where node = dead_node limit 5000);
    delete from leases where topic = any(ids) and node = dead_node;
    perform expire_unleased(ids, moment);
    delete from nodes where node = dead_node and cardinality(ids) < 5000;
  end if;
  delete from control
  where sent_at < moment - interval '1 hour'
    or position <= (select position from control order by position desc offset 1000 limit 1);
  ids := array(select topic from topics where expires_at <= moment order by expires_at limit 5000);
  delete from topics where topic = any(ids);
  return dead_node is not null or cardinality(ids) = 5000;
end $$;

create function maintain(this_node uuid, this_connection integer, size bigint, ttl_ms bigint, max_bytes bigint)
returns json ${NODE_FUNCTION} as $$
declare
  s state := lock_state();
  moment timestamptz := clock_timestamp();
  -- A hundred years is as good as for ever, and keeps timestamps in range.
  own_ttl interval := least(ttl_ms, 3155760000000) * interval '1 millisecond';
  has_more boolean;
  needs_vacuum boolean := s.last_position - s.vacuumed_position >= 20000;
begin
  perform from nodes
  where node = this_node and connection >= this_connection and expires_at > moment + own_ttl + '60 seconds';
  if not found then
    insert into nodes as n values (this_node, this_connection, size, own_ttl, max_bytes, moment + own_ttl + '75 seconds')
    on conflict (node) do update set
      connection = greatest(n.connection, this_connection), history_size = size, history_ttl = own_ttl,
      history_bytes = max_bytes, expires_at = excluded.expires_at;
  end if;

  -- However long the server was down, every node gets time to come back before anything expires.
  if s.restarted_at > moment - interval '30 seconds' then
    has_more := trim_log(s, '-infinity');
  else
    has_more := trim_log(s, moment - (select greatest(ttl, '60 seconds') from history));
    has_more := trim_expired(moment) or has_more;
  end if;
  if needs_vacuum then
    update state set vacuumed_position = last_position;
  end if;
  return json_build_object('hasMore', has_more, 'needsVacuum', needs_vacuum, 'micros', micros(clock_timestamp()));
end $$;
`;
