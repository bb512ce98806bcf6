import test from 'ava';
import { post } from '../support/server.js';
import { connect } from '../support/socket.js';
import { printedCommands, shell, startProgram } from './program.js';

const FILE = 'examples/prometheus/server.js';

/** The samples by series, without the prefix. Any line that is not of Prometheus's text format throws. */
function samplesIn(text) {
  const lines = text
    .split('\n')
    .filter((line) => line !== '' && !/^# (HELP|TYPE) molinillo_\w+ \S/.test(line));
  const sample = /^molinillo_(\w+(?:\{\w+="[^"]+"(?:,\w+="[^"]+")*\})?) ([\d.e-]+)$/;
  return Object.fromEntries(
    lines.map((line) => sample.exec(line)!).map(([, series, value]) => [series, Number(value)]),
  );
}

const scrape = async (url) => samplesIn(await (await fetch(new URL('/metrics', url))).text());

test('the printed commands show stats() and the operation that ran', async (t) => {
  const program = await startProgram(t, FILE);
  const socket = await connect(t, program.wsUrl);
  socket.subscribe('1', { query: 'subscription { count }', extensions: { resume: true } });
  await socket.next();
  const [increment, read] = printedCommands(program);
  await shell(increment);
  await socket.next();

  const samples = samplesIn(await shell(read));
  const labels = 'kind="mutation",operation="Increment"';
  t.like(samples, {
    sockets: 1,
    subscriptions: 1,
    operations_active: 1,
    deliveries_total: 1,
    slow_consumers_total: 0,
    [`operations_total{transport="http",${labels},outcome="completed"}`]: 1,
    [`operation_duration_seconds_bucket{le="+Inf",${labels}}`]: 1,
    [`operation_duration_seconds_count{${labels}}`]: 1,
  });
  t.true(samples[`operation_duration_seconds_sum{${labels}}`] > 0);

  socket.send({ id: '1', type: 'complete' });
  await socket.drain();
  const after = await scrape(program.url);
  t.like(after, {
    subscriptions: 0,
    deliveries_total: 1,
    'operations_total{transport="socket",kind="subscription",operation="other",outcome="cancelled"}': 1,
  });
  t.false(Object.keys(after).some((series) => /^operation_duration.*subscription/.test(series)));
});

test('names that clients make up add no series', async (t) => {
  const { url } = await startProgram(t, FILE);
  async function send(n) {
    await post(url, `query Name${n} { count }`);
    await post(url, { query: '{', operationName: `"} ${n}\n` });
    return scrape(url);
  }
  const before = await send(1);
  const after = await send(2);
  t.deepEqual(Object.keys(after), Object.keys(before));
  t.like(after, {
    'operations_total{transport="http",kind="query",operation="other",outcome="completed"}': 2,
    'operations_total{transport="http",kind="unknown",operation="other",outcome="failed"}': 2,
    'errors_total{code="GRAPHQL_PARSE_FAILED"}': 2,
  });
});
