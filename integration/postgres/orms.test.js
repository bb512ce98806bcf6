import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { CompiledQuery, Kysely, PostgresDialect } from 'kysely';
import { createPubSub, createServer } from 'molinillo';
import { migrationSql, postgresBroker } from 'molinillo/postgres';
import pg from 'pg';
import { postgresDirectory, startPostgres } from './postgres-server.ts';
import * as withDrizzle from './with-drizzle.js';
import * as withKysely from './with-kysely.js';
import * as withPrisma from './with-prisma.js';

const ORMS = {
  Prisma: {
    ...withPrisma,
    open: (pool) => new PrismaClient({ adapter: new PrismaPg(pool) }),
    run: (prisma, text) => prisma.$executeRawUnsafe(text),
  },
  Drizzle: { ...withDrizzle, open: (pool) => drizzle(pool), run: (db, text) => db.execute(sql.raw(text)) },
  Kysely: {
    ...withKysely,
    open: (pool) => new Kysely({ dialect: new PostgresDialect({ pool }) }),
    run: (db, text) => db.executeQuery(CompiledQuery.raw(text)),
  },
};
const skip = !postgresDirectory && process.env.MOLINILLO_REQUIRE_ALL !== '1' && 'PostgreSQL is not installed';
const postgres = skip ? undefined : await startPostgres();

describe('each ORM installs the schema, and publishes only what it commits', { skip }, () => {
  const closings = [];
  after(() => Promise.all(closings).then(() => postgres.stop()));

  for (const [name, { open, run, rename }] of Object.entries(ORMS)) {
    test(name, { timeout: 30_000 }, async (t) => {
      const pool = new pg.Pool({ connectionString: postgres.url });
      // `pool.end()` resolves before its connections have closed, and the database must not stop under them.
      pool.on('connect', (client) => closings.push(new Promise((resolve) => client.once('end', resolve))));
      const db = open(pool);
      const schema = name.toLowerCase();
      await run(db, migrationSql({ schema }));
      await pool.query(`
        drop table if exists issues;
        create table issues (id int primary key, title text not null check (title <> ''));
        insert into issues values (1, 'Broken');
        select ${schema}.watch('issues', 'Issue')`);
      const pubsub = createPubSub({ broker: postgresBroker(pool, { schema, migrate: false }) });
      const server = createServer({
        typeDefs: 'type Issue { id: ID!, title: String! } type Query { issues: [Issue!]! }',
        rootValue: { issues: async () => (await pool.query('select * from issues')).rows },
        pubsub,
        live: true,
      });
      t.after(() => server.close().then(() => pool.end()));
      const events = pubsub.subscribe('renamed');
      await events.ready;
      const results = await server.subscribe({ query: 'query @live { issues { title } }' });
      const nextTitle = async () => (await results.next()).value.data.issues[0].title;
      assert.equal(await nextTitle(), 'Broken');

      await assert.rejects(rename(db, pubsub, 1, ''), (error) =>
        /check constraint/.test(`${error} ${error.cause}`),
      );
      await rename(db, pubsub, 1, 'Mended');
      assert.deepEqual((await events.next()).value, { id: 1, title: 'Mended' });
      assert.equal(await nextTitle(), 'Mended');
    });
  }
});
