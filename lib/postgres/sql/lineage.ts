// The functions that tell a restart, which loses nothing, from a failover or a restore, which may.
import { LOCK_CLASS, NODE_FUNCTION } from './tables.js';

export const LINEAGE = `
-- Whatever changes the log or the topics holds this lock until it commits, so positions become visible in order.
create function take_lock() returns void ${NODE_FUNCTION} as $$
begin
  perform pg_advisory_xact_lock(${LOCK_CLASS}, 'state'::regclass::oid::integer);
end $$;

-- Ends the epoch of every topic, which tells every subscriber and refuses every cursor.
create function reset() returns void ${NODE_FUNCTION} as $$
begin
  perform take_lock();
  delete from leases;
  delete from topics;
  update state set generation = gen_random_uuid();
end $$;

-- A dump that is restored, or a copy of the database, has other object ids.
create function object_ids() returns text ${NODE_FUNCTION} as $$
begin
  return concat_ws(' ', (select oid from pg_database where datname = current_database()), 'state'::regclass::oid);
end $$;

-- A promoted standby, or a recovery to a point in time, has another timeline.
create function current_lineage() returns text ${NODE_FUNCTION} as $$
begin
  return concat_ws(' ', object_ids(), (pg_control_system()).system_identifier,
    left(pg_walfile_name(pg_current_wal_lsn()), 8));
exception when insufficient_privilege or feature_not_supported or object_not_in_prerequisite_state then
  -- Where the server does not tell, every restart must count as a failover.
  return gen_random_uuid();
end $$;

-- Gives the state, after it has recorded a restart that nobody had noticed.
create function current_state() returns state ${NODE_FUNCTION} as $$
declare
  this_run text := concat_ws(' ', object_ids(), extract(epoch from pg_postmaster_start_time()));
  this_lineage text;
  s state;
begin
  select * into strict s from state;
  if s.run = this_run then
    return s;
  end if;
  perform take_lock();
  select * into strict s from state;
  if s.run = this_run then
    return s;
  end if;

  this_lineage := current_lineage();
  if s.run is not null then
    insert into past_runs (run, last_position) values (s.run, s.last_position);
    delete from past_runs where id not in (select id from past_runs order by id desc limit 100);
    update state set restarted_at = clock_timestamp();
  end if;
  if s.lineage <> this_lineage then
    perform reset();
  end if;
  update state set run = this_run, lineage = this_lineage returning * into s;
  return s;
end $$;

create function lock_state() returns state ${NODE_FUNCTION} as $$
begin
  perform take_lock();
  return current_state();
end $$;

-- Whether a node has seen a position that the database no longer has, as after a return to a snapshot of the disk.
create function has_lost_commits(s state, seen_generation uuid, seen_run text, seen_position bigint) returns boolean
${NODE_FUNCTION} as $$
begin
  if seen_generation is distinct from s.generation then
    return false;
  elsif seen_run = s.run then
    return seen_position > s.last_position;
  end if;
  return not exists (select from past_runs where run = seen_run and last_position >= seen_position);
end $$;
`;
