// The tables of stored format 1. docs/postgres.md describes them.

export const FORMAT = 1;

export const TABLES = `
create table state (
  is_only_row boolean primary key default true check (is_only_row),
  format integer not null,
  -- Changes when commits may have been lost, which ends the epoch of every topic.
  generation uuid not null default gen_random_uuid(),
  -- Both count all that was ever logged.
  last_position bigint not null default 0,
  total_bytes bigint not null default 0,
  -- When the newest event that has been trimmed was relayed.
  trimmed_through timestamptz not null default '-infinity',
  vacuumed_position bigint not null default 0,
  -- A run lasts from a start of the server to its stop. A lineage lasts until a failover or a restore.
  run text,
  lineage text,
  restarted_at timestamptz not null default '-infinity'
);
insert into state (format) values (${FORMAT});

create table past_runs (
  id bigint generated always as identity primary key,
  run text not null,
  last_position bigint not null
);

-- Writers only insert here, so none waits for another. Truncation by a vacuum would lock them out.
create table pending (
  id bigint generated always as identity primary key,
  topic text collate "C" not null,
  payload bytea not null,
  node uuid
) with (vacuum_truncate = false);

create table log (
  position bigint primary key,
  topic text collate "C" not null,
  epoch uuid not null,
  topic_offset bigint not null,
  total_bytes bigint not null,
  relayed_at timestamptz not null,
  node uuid,
  payload bytea not null
) with (vacuum_truncate = false);
create index on log (epoch, topic_offset);

create table control (
  position bigint primary key,
  sent_at timestamptz not null,
  payload bytea not null
);

create table topics (
  topic text collate "C" primary key,
  epoch uuid not null default gen_random_uuid(),
  cursor_key uuid not null default gen_random_uuid(),
  last_offset bigint not null default 0,
  last_event_at timestamptz not null default '-infinity',
  -- Infinity while the topic has a lease.
  expires_at timestamptz not null
) with (fillfactor = 70);
create index on topics (expires_at);

create table nodes (
  node uuid primary key,
  connection integer not null default 0,
  history_size bigint not null default 0,
  history_ttl interval not null default '0',
  history_bytes bigint not null default 0,
  expires_at timestamptz not null
);

create table leases (
  topic text collate "C",
  node uuid,
  primary key (topic, node)
);
`;

/**
 * Ends the head of each function that nodes call. The tables swing between empty and large, so a plan that
 * was cached for an empty table must still use the index.
 */
export const NODE_FUNCTION =
  'language plpgsql set search_path from current set enable_seqscan = off set jit = off';

/** The first key of every advisory lock. It is "moli" in ASCII. */
export const LOCK_CLASS = 1836018793;
