import { LEASES } from './leases.js';
import { LINEAGE } from './lineage.js';
import { MAINTENANCE } from './maintenance.js';
import { PUBLISHING } from './publishing.js';
import { quoteText } from './quoting.js';
import { RELAY } from './relay.js';
import { FORMAT, LOCK_CLASS, TABLES } from './tables.js';
import { WATCHING } from './watching.js';

/** One statement, so that it is atomic in any migration tool. It changes nothing where the schema is installed. */
export function migrationStatement(schema: string): string {
  return `-- Molinillo's schema, stored format ${FORMAT}.
do $migration$
declare
  schema_name constant text := ${quoteText(schema)};
  callers_path constant text := pg_catalog.current_setting('search_path');
  stored_format integer;
  function_name text;
begin
-- Every function keeps this path. PostgreSQL searches pg_catalog before it, and temporary tables come last.
perform pg_catalog.set_config('search_path', pg_catalog.concat(pg_catalog.quote_ident(schema_name), ', pg_temp'), true);
-- Only an installation takes the lock, so that a long migration of the application's holds up no node.
if not exists (select from pg_tables where schemaname = schema_name and tablename = 'state') then
  perform pg_advisory_xact_lock(${LOCK_CLASS}, 0);
end if;

if exists (select from pg_tables where schemaname = schema_name and tablename = 'state') then
  execute format('select format from %I.state', schema_name) into strict stored_format;
  if stored_format > ${FORMAT} then
    raise feature_not_supported using message = format(
      'The schema "%s" has stored format %s, and this release of Molinillo knows only format ${FORMAT}.',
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
${[TABLES, PUBLISHING, WATCHING, LINEAGE, RELAY, LEASES, MAINTENANCE].join('')}
-- The other functions run with their caller's rights, so the rights on the tables guard them.
foreach function_name in array array['enqueue', 'publish', 'invalidate', 'create_trigger_function', 'drop_unused_trigger_functions'] loop
  execute format('revoke all on function %I.%I from public', schema_name, function_name);
end loop;
perform set_config('search_path', callers_path, true);
end $migration$;
`;
}
