-- Molinillo's schema, stored format 1.
do $migration$
declare
  schema_name constant text := E'molinillo';
  callers_path constant text := pg_catalog.current_setting('search_path');
  stored_format integer;
  function_name text;
begin
-- Every function keeps this path. PostgreSQL searches pg_catalog before it, and temporary tables come last.
perform pg_catalog.set_config('search_path', pg_catalog.concat(pg_catalog.quote_ident(schema_name), ', pg_temp'), true);
-- Only an installation takes the lock, so that a long migration of the application's holds up no node.
if not exists (select from pg_tables where schemaname = schema_name and tablename = 'state') then
  perform pg_advisory_xact_lock(1836018793, 0);
end if;

if exists (select from pg_tables where schemaname = schema_name and tablename = 'state') then
  execute format('select format from %I.state', schema_name) into strict stored_format;
  if stored_format > 1 then
    raise feature_not_supported using message = format(
      'The schema "%s" has stored format %s, and this release of Molinillo knows only format 1.',
      schema_name, stored_format);
  end if;
  perform set_config('search_path', callers_path, true);
  return;
end if;

if not exists (select from pg_namespace where nspname = schema_name) then
  execute format('create schema %I', schema_name);
elsif not has_schema_privilege(schema_name, 'usage') then
  raise insufficient_privilege using message = format('permission denied for schema %s', schema_name);
end if;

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
insert into state (format) values (1);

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

-- JavaScript counts a character outside the Basic Multilingual Plane as two.
create function utf16_length(value text) returns integer
language sql immutable set search_path from current as $$
  select length(regexp_replace(value, E'[\\U00010000-\\U0010FFFF]', '..', 'g'))
$$;

create function topic_id(topic text) returns text
language plpgsql immutable set search_path from current as $$
begin
  if octet_length(topic) <= 200 and topic collate "C" !~ '^#|[^ -~]' then
    return topic;
  end if;
  return '#' || encode(sha256(convert_to(topic, 'UTF8')), 'hex');
end $$;

create function json_payload(event jsonb) returns bytea
language sql stable as $$
  select pg_catalog.decode('02', 'hex') operator(pg_catalog.||) pg_catalog.convert_to(event::pg_catalog.text, 'UTF8')
$$;

-- It gives a value because some clients cannot read a column of type void.
create function enqueue(topic_id text, payload bytea) returns boolean
language plpgsql security definer set search_path from current as $$
begin
  if octet_length(payload) > 16 * 1024 * 1024 then
    raise program_limit_exceeded using message =
      format('An event in a transaction may have at most 16 MiB, not %s bytes.', octet_length(payload));
  end if;
  if octet_length(topic_id) > 200 then
    raise invalid_parameter_value using message = 'A topic''s id may have at most 200 bytes.';
  end if;
  insert into pending (topic, payload) values (topic_id, enqueue.payload);
  return true;
end $$;

create function publish(topic text, event jsonb) returns void
language plpgsql security definer set search_path from current as $$
begin
  if topic is null then
    raise null_value_not_allowed using message = 'A topic must be a string, not null.';
  end if;
  if length(topic) > 1024 and utf16_length(topic) > 2048 then
    raise invalid_parameter_value using message =
      format('A topic''s name may have at most 2048 characters, not %s.', utf16_length(topic));
  end if;
  if starts_with(topic collate "C", '__molinillo:') then
    raise invalid_parameter_value using message = 'A topic''s name must not start with "__molinillo:".';
  end if;
  perform enqueue(topic_id(topic), json_payload(coalesce(event, 'null')));
end $$;

create function invalidate(variadic keys text[]) returns void
language plpgsql security definer set search_path from current as $$
declare
  -- Nodes read no further than this, since a result depends on a longer key only through its family.
  short_keys text[] := array(select left(key, 513) from unnest(keys) key);
begin
  if cardinality(short_keys) > 10000 then
    raise program_limit_exceeded using message = format(
      'One call may invalidate at most 10000 keys, not %s. Invalidate their family instead.', cardinality(short_keys));
  end if;
  if array_position(short_keys, null) is not null then
    raise null_value_not_allowed using message = 'A key must be a string, not null.';
  end if;
  if '' = any(short_keys) then
    raise invalid_parameter_value using message = 'A key must not be empty.';
  end if;
  if cardinality(short_keys) > 0 then
    perform enqueue('__molinillo:invalidations', json_payload(jsonb_build_object('version', 1, 'keys', short_keys)));
  end if;
end $$;

-- concat calls only a type's output function. A cast could run another role's code as the schema's owner.
create function value_sql(column_name text) returns text
language sql immutable set search_path from current as $$
  select format(
    $sql$case when num_nulls(r.%1$I) = 1 then 'null'
      when pg_typeof(r.%1$I) = 'boolean'::regtype then (concat(r.%1$I) = 't')::text
      else concat(r.%1$I) end collate "C"$sql$,
    column_name)
$$;

create function trigger_source(type text, key_columns text[], columns text[]) returns text
language plpgsql immutable set search_path from current as $$
declare
  primary_key text := array_to_string(array(select value_sql(c) from unnest(key_columns) c), $sql$ || ':' || $sql$);
  keys text[] := format('%L || %s', type || ':', primary_key)
    || array(select format('%L || %s', type || ':' || c || '=', value_sql(c)) from unnest(columns) c);
begin
  return format($sql$
    declare
      keys text[];
      new_keys text[];
    begin
      begin
        if tg_op in ('UPDATE', 'DELETE') then
          keys := array(select unnest(array[%2$s]) from (select * from old_rows limit 1001) r);
        end if;
        if tg_op in ('UPDATE', 'INSERT') then
          new_keys := array(select unnest(array[%2$s]) from (select * from new_rows limit 1001) r);
        end if;
      exception when syntax_error_or_access_rule_violation then
        -- A column was renamed or dropped. The write must go through, and no change may be missed.
        keys := array[%1$L];
      end;
      if tg_op = 'TRUNCATE' or greatest(cardinality(keys), cardinality(new_keys)) > 1000 * %3$s then
        keys := array[%1$L];
      elsif keys is distinct from new_keys then
        keys := array(select distinct left(key, 513) from unnest(keys || new_keys) key);
      end if;
      if cardinality(keys) > 10000 then
        keys := array[%1$L];
      end if;
      if cardinality(keys) > 0 then
        insert into pending (topic, payload)
        values ('__molinillo:invalidations', json_payload(jsonb_build_object('version', 1, 'keys', keys)));
      end if;
      return null;
    end $sql$,
    type, array_to_string(keys, ', '), cardinality(keys));
end $$;

-- The function belongs to the schema's owner, so a role that writes the table needs no grant.
create function create_trigger_function(type text, key_columns text[], columns text[], caller name) returns text
language plpgsql security definer set search_path from current as $$
declare
  source text := trigger_source(type, key_columns, columns);
  function_name text := 'watch_' || left(encode(sha256(convert_to(source, 'UTF8')), 'hex'), 32);
begin
  if to_regprocedure(function_name || '()') is null then
    -- The settings make a key the same whichever session writes the row.
    execute format(
      $sql$create function %I() returns trigger language plpgsql security definer set search_path from current
        set timezone = 'UTC' set datestyle = 'ISO' set bytea_output = 'hex' as %L$sql$,
      function_name, source);
    execute format('revoke all on function %I() from public', function_name);
  end if;
  execute format('grant execute on function %I() to %I', function_name, caller);
  return function_name;
end $$;

create function drop_unused_trigger_functions() returns void
language plpgsql security definer set search_path from current as $$
declare
  unused regprocedure;
begin
  for unused in
    select p.oid from pg_proc p join pg_namespace n on n.oid = p.pronamespace
    where n.nspname = current_schema() and p.proname ~ '^watch_[0-9a-f]{32}$'
      and not exists (select from pg_trigger where tgfoid = p.oid)
  loop
    execute format('drop function %s', unused);
  end loop;
end $$;

-- A statement fires only the triggers of the table that it names, so each partition needs its own.
create function with_partitions(root regclass) returns setof regclass
language sql stable set search_path from current as $$
  select root union select relid from pg_partition_tree(root)
$$;

create function unwatch("table" regclass) returns void
language plpgsql set search_path from current as $$
declare
  found_trigger record;
begin
  perform pg_advisory_xact_lock('state'::regclass::oid::bigint);
  for found_trigger in
    select t.tgname, t.tgrelid::regclass as relation
    from pg_trigger t join pg_proc p on p.oid = t.tgfoid join pg_namespace n on n.oid = p.pronamespace
    where t.tgrelid in (select with_partitions("table"))
      and n.nspname = current_schema() and p.proname ~ '^watch_[0-9a-f]{32}$'
  loop
    execute format('drop trigger %I on %s', found_trigger.tgname, found_trigger.relation);
  end loop;
  perform drop_unused_trigger_functions();
end $$;

-- It runs as its caller, so PostgreSQL decides who may put triggers on the table.
create function watch("table" regclass, type text, variadic columns text[] default '{}') returns void
language plpgsql set search_path from current as $$
declare
  key_columns text[] := array(
    select a.attname::text
    from pg_constraint c, unnest(c.conkey) with ordinality k (number, place), pg_attribute a
    where c.conrelid = "table" and c.contype = 'p' and a.attrelid = "table" and a.attnum = k.number
    order by k.place);
  column_name text;
  function_name text;
  relation regclass;
  operation record;
begin
  if type is null or type = '' or strpos(type, ':') > 0 or length(type) > 200 then
    raise invalid_parameter_value using message = 'A type''s name must have 1 to 200 characters, and no colon.';
  end if;
  if cardinality(key_columns) = 0 then
    raise invalid_table_definition using message = format('Cannot watch %s: it has no primary key.', "table");
  end if;
  foreach column_name in array coalesce(columns, '{}') loop
    perform from pg_attribute
    where attrelid = "table" and attname::text = column_name and attnum > 0 and not attisdropped;
    if not found then
      raise undefined_column using message = format('Cannot watch %s: it has no column "%s".', "table", column_name);
    end if;
  end loop;

  perform unwatch("table");
  function_name := create_trigger_function(type, key_columns, columns, current_user);
  for relation in select with_partitions("table") loop
    -- A trigger with transition tables takes only one kind of statement.
    for operation in
      select * from (values
        ('insert', 'referencing new table as new_rows'),
        ('update', 'referencing old table as old_rows new table as new_rows'),
        ('delete', 'referencing old table as old_rows'),
        ('truncate', '')) o (name, transition)
    loop
      execute format('create trigger %I after %s on %s %s for each statement execute function %I()',
        current_schema() || '_' || operation.name, operation.name, relation, operation.transition, function_name);
    end loop;
  end loop;
end $$;

-- Whatever changes the log or the topics holds this lock until it commits, so positions become visible in order.
create function take_lock() returns void language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
begin
  perform pg_advisory_xact_lock(1836018793, 'state'::regclass::oid::integer);
end $$;

-- Ends the epoch of every topic, which tells every subscriber and refuses every cursor.
create function reset() returns void language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
begin
  perform take_lock();
  delete from leases;
  delete from topics;
  update state set generation = gen_random_uuid();
end $$;

-- A dump that is restored, or a copy of the database, has other object ids.
create function object_ids() returns text language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
begin
  return concat_ws(' ', (select oid from pg_database where datname = current_database()), 'state'::regclass::oid);
end $$;

-- A promoted standby, or a recovery to a point in time, has another timeline.
create function current_lineage() returns text language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
begin
  return concat_ws(' ', object_ids(), (pg_control_system()).system_identifier,
    left(pg_walfile_name(pg_current_wal_lsn()), 8));
exception when insufficient_privilege or feature_not_supported or object_not_in_prerequisite_state then
  -- Where the server does not tell, every restart must count as a failover.
  return gen_random_uuid();
end $$;

-- Gives the state, after it has recorded a restart that nobody had noticed.
create function current_state() returns state language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

create function lock_state() returns state language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
begin
  perform take_lock();
  return current_state();
end $$;

-- Whether a node has seen a position that the database no longer has, as after a return to a snapshot of the disk.
create function has_lost_commits(s state, seen_generation uuid, seen_run text, seen_position bigint) returns boolean
language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
begin
  if seen_generation is distinct from s.generation then
    return false;
  elsif seen_run = s.run then
    return seen_position > s.last_position;
  end if;
  return not exists (select from past_runs where run = seen_run and last_position >= seen_position);
end $$;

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
create function relay() returns boolean language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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
create function append(this_node uuid, this_connection integer, events json) returns boolean language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

create function broadcast(message text) returns boolean language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
declare
  s state := lock_state();
begin
  update state set last_position = s.last_position + 1;
  insert into control values (s.last_position + 1, clock_timestamp(), decode(message, 'base64'));
  return true;
end $$;

-- Gives a node what follows the position that it has seen. It takes no lock, so a slow node holds up no other.
create function poll(this_node uuid, opened_micros bigint, seen_generation uuid, seen_run text, seen_position bigint)
returns json language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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
returns json language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

create function text_array(items json) returns text[]
language sql immutable set search_path from current as $$
  select array(select json_array_elements_text(items))
$$;

-- A lease lasts as long as its node's row, so renewing one that exists writes nothing.
create function take_leases(this_node uuid, ids text[]) returns void language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

create function renew(this_node uuid, topic_ids json) returns json language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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
create function offset_at(head topics, since timestamptz, this_node uuid) returns bigint language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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
create function join_topics(this_node uuid, topic_ids json, times json) returns json language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

create function expire_unleased(ids text[], expiry timestamptz) returns void language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
begin
  update topics t set expires_at = expiry
  where topic = any(ids) and (select true from leases where topic = t.topic limit 1) is null;
end $$;

create function leave(this_node uuid, topic_ids json) returns boolean language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

create function evict(this_node uuid, topic_ids json) returns boolean language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

-- Deletes from the start of the log, and gives whether more is due.
create function trim_log(s state, expired_before timestamptz) returns boolean language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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
create function trim_expired(moment timestamptz) returns boolean language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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
returns json language plpgsql set search_path from current set enable_seqscan = off set jit = off as $$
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

-- The other functions run with their caller's rights, so the rights on the tables guard them.
foreach function_name in array array['enqueue', 'publish', 'invalidate', 'create_trigger_function', 'drop_unused_trigger_functions'] loop
  execute format('revoke all on function %I.%I from public', schema_name, function_name);
end loop;
perform set_config('search_path', callers_path, true);
end $migration$;
