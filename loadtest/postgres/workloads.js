// Each workload gives rows of [what, figure], and throws if an event is wrong or missing.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { median, quantile } from '../statistics.js';

const CHANGES_PER_SECOND = 100;
/** Each live query changes five times a second, so none waits for its throttle. */
const LIVE_ISSUES = 20;
const WRITERS = 8;
const EVENTS_IN_AN_HOUR = 3600 * CHANGES_PER_SECOND;
const TIMEOUT_MS = 10_000;

const whole = (value) => Math.round(value).toLocaleString('en-US');

async function until(isDone, what) {
  const deadline = performance.now() + TIMEOUT_MS;
  while (!(await isDone())) {
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${what}`);
    await sleep(2);
  }
}

/** The clock starts when COMMIT is sent, on a connection that belongs to no node. */
async function latency({ connect, startNode, scale }) {
  const [sql, node] = await Promise.all([connect(), startNode(), startNode()]);
  await sql.query(`select molinillo.watch('issues', 'Issue', 'board_id')`);
  const client = createClient({ url: `ws://127.0.0.1:${node.port}/graphql`, webSocketImpl: WebSocket });
  const unseen = new Map();
  const delays = [];
  for (let id = 1; id <= LIVE_ISSUES; id++) {
    const results = client.iterate({ query: `query @live { issue(id: ${id}) { version } }` });
    await results.next();
    unseen.set(id, []);
    void (async () => {
      for await (const { data } of results) {
        const changes = unseen.get(id);
        while (changes[0]?.version <= data.issue.version) delays.push(performance.now() - changes.shift().at);
      }
    })();
  }

  const warmUp = 2 * CHANGES_PER_SECOND * scale;
  const count = warmUp + 10 * CHANGES_PER_SECOND * scale;
  const began = performance.now();
  for (let n = 0; n < count; n++) {
    await sleep(Math.max(0, began + (n * 1000) / CHANGES_PER_SECOND - performance.now()));
    const id = 1 + (n % LIVE_ISSUES);
    await sql.query('begin');
    const { rows } = await sql.query(
      'update issues set version = version + 1 where id = $1 returning version',
      [id],
    );
    unseen.get(id).push({ version: rows[0].version, at: performance.now() });
    await sql.query('commit');
  }
  await until(() => delays.length === count, 'every change to reach the client');
  await client.dispose();
  const measured = delays.slice(warmUp);
  return [
    [
      'From `COMMIT` to a live query’s client, at 100 changes a second: median',
      `${median(measured).toFixed(1)} ms`,
    ],
    ['The same: 99th percentile', `${quantile(measured, 0.99).toFixed(1)} ms`],
  ];
}

async function writers({ connect, startNode, scale }) {
  const [sql, ...clients] = await Promise.all(Array.from({ length: 1 + WRITERS }, connect));
  await startNode();
  async function commitsPerSecond() {
    const began = performance.now();
    let commits = 0;
    await Promise.all(
      clients.map(async (client, writer) => {
        while (performance.now() - began < 2000 * scale) {
          const id = 1 + writer + WRITERS * (commits % 200);
          await client.query('update issues set version = version + 1 where id = $1', [id]);
          commits++;
        }
      }),
    );
    return (commits * 1000) / (performance.now() - began);
  }

  const runs = [];
  for (let run = 0; run < 5; run++) {
    await sql.query(`select molinillo.unwatch('issues')`);
    const unwatched = await commitsPerSecond();
    await sql.query(`select molinillo.watch('issues', 'Issue', 'board_id')`);
    const watched = await commitsPerSecond();
    const stoppedAt = performance.now();
    await until(
      async () => (await sql.query('select from molinillo.pending limit 1')).rowCount === 0,
      'the relay',
    );
    runs.push({ unwatched, watched, lag: performance.now() - stoppedAt });
  }
  return [
    ['One-row commits a second from 8 writers: unwatched', whole(median(runs.map((run) => run.unwatched)))],
    ['The same: watched', whole(median(runs.map((run) => run.watched)))],
    ['The same: watched over unwatched', median(runs.map((run) => run.watched / run.unwatched)).toFixed(2)],
    [
      'The same: longest wait for the relay after the last commit',
      `${whole(Math.max(...runs.map((run) => run.lag)))} ms`,
    ],
  ];
}

/** Each connection waits for each event, as a resolver would, so its round trips set its pace. */
async function events({ startNode, scale }) {
  const node = await startNode();
  const count = 20_000 * scale;
  async function eventsPerSecond(run, connections) {
    const topics = Array.from({ length: connections }, (_, i) => `${connections}.${run}.${i}`);
    const askForEach = (method, ...args) =>
      Promise.all(topics.map((topic) => node.call('ask', method, topic, ...args)));
    await askForEach('expect', count / connections);
    const began = performance.now();
    await askForEach('publishInTransactions', count / connections, 100);
    await askForEach('heard');
    return (count * 1000) / (performance.now() - began);
  }

  const rows = [];
  for (const connections of [1, 4]) {
    const rates = [];
    for (let run = 0; run < 3; run++) rates.push(await eventsPerSecond(run, connections));
    rows.push([
      `Events a second through one node, 100 in a transaction, ${connections} at a time`,
      whole(median(rates)),
    ]);
  }
  return rows;
}

/** The history has the least cap that the log honours, so the log is full early in the hour. */
async function size({ connect, startNode, scale }) {
  const [sql, node] = await Promise.all([connect(), startNode({ maxBytes: 16 * 1024 * 1024 })]);
  const perSixth = (EVENTS_IN_AN_HOUR / 6) * scale;
  await node.call('ask', 'expect', 'a', 6 * perSixth);
  const sizes = [];
  for (let n = 0; n < 6 * perSixth;) {
    await Promise.all([
      sql.query(
        `select molinillo.publish('a', jsonb_build_object('n', n, 'text', repeat('x', 180))) from generate_series($1::int, $2) n`,
        [n, n + 999],
      ),
      sleep(100),
    ]);
    n += 1000;
    if (n % perSixth !== 0) continue;
    const { rows } = await sql.query(
      `select sum(pg_total_relation_size(oid)) as bytes from pg_class where relnamespace = 'molinillo'::regnamespace and relkind = 'r'`,
    );
    sizes.push(rows[0].bytes / 2 ** 20);
  }
  await node.call('ask', 'heard', 'a');
  return [
    [`MiB on disk after each ${whole(perSixth)} events, at 10,000 a second`, sizes.map(whole).join(', ')],
  ];
}

export const WORKLOADS = { latency, writers, events, size };
