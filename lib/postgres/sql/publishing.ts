// The functions that an application's transaction calls. They run as the schema's owner, on a fixed search_path.

export const PUBLISHING = String.raw`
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
`;
