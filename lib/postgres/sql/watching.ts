// `watch` and `unwatch`. Each set of columns gets a trigger function of its own, since PostgreSQL keeps the plans of
// static SQL, and would plan a dynamic statement again for every write.

export const WATCHING = `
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
`;
