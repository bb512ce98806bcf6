// Runs a ticker, and checks that `latest` readers who can take a tenth of it stay near the present.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Reader, SLOW_READERS } from './latest/readers.js';
import { ServerProcess } from './process/server-process.js';
import { median } from './statistics.js';

const KEYS = 8;
const TICKERS = { low: { rate: 200, padding: 0 }, high: { rate: 5000, padding: 400 } };
/** What a message has beside its padding. */
const MESSAGE_BYTES = 118;
const SHARE = 0.1;
const MAX_LAG = 2000;
const MIB = 1024 * 1024;
const MAX_GROWTH = { heapUsed: 1 * MIB, rss: 16 * MIB };

const USAGE = `Usage: node loadtest/latest.js [flags]

  --only <name>   one ticker: ${Object.keys(TICKERS).join(', ')}
  --duration <s>  seconds for each ticker (default: 21)
  --help

Half of the slow readers are slow from the start, and the others from a third of the way. A reader's lag is the age
of the oldest of the ${KEYS} prices that it shows, looked at every 20 ms.`;

const { only, duration, help } = parseArgs({
  options: {
    only: { type: 'string' },
    duration: { type: 'string', default: '21' },
    help: { type: 'boolean' },
  },
}).values;
if (help || (only && !Object.hasOwn(TICKERS, only)) || !/^[1-9]\d{0,3}$/.test(duration)) {
  console.log(USAGE);
  process.exit(help ? 0 : 2);
}

function check(passed, text) {
  console.log(`${passed ? 'ok    ' : 'FAILED'}  ${text}`);
  if (!passed) process.exitCode = 1;
}

async function openReaders(port) {
  const readers = [];
  for (const field of ['every', 'latest', 'latest']) {
    readers.push(Object.assign(await new Reader().open(port, field), { name: `fast, ${field}` }));
  }
  for (const [name, open] of Object.entries(SLOW_READERS)) {
    readers.push(Object.assign(await open(port), { name, slowsIn: 0 }));
    readers.push(Object.assign(await open(port), { name: `${name}, fast at first`, slowsIn: 1 }));
  }
  return readers.map((reader) => Object.assign(reader, { lags: [] }));
}

function watchLags(readers) {
  const start = Date.now();
  return setInterval(() => {
    for (const { prices, lags, isMeasured } of readers) {
      const times = Array.from({ length: KEYS }, (_, key) => prices[key]?.at ?? start);
      if (isMeasured) lags.push(Date.now() - Math.min(...times));
    }
  }, 20);
}

function judge(reader, published) {
  const { name, slowTo, events, lags, prices, misplaced, ending } = reader;
  const worst = lags.reduce((a, b) => Math.max(a, b));
  const problems = [
    ending,
    misplaced > 0 && `${misplaced} out of order`,
    slowTo && worst > MAX_LAG && `more than ${MAX_LAG} ms behind`,
    !slowTo && events !== published && `${published - events} events missed`,
    prices.filter(({ sequence }) => sequence >= published - KEYS).length < KEYS && 'a last price is missing',
  ].filter(Boolean);
  check(
    problems.length === 0,
    `${name.padEnd(34)}${((events / published) * 100).toFixed(1).padStart(6)}% of events` +
      `  lag ${median(lags).toFixed(0).padStart(5)} ms, at worst ${String(worst).padStart(5)}  ${problems.join('; ')}`,
  );
}

async function measure({ rate, padding }) {
  const traffic = rate * (MESSAGE_BYTES + padding);
  console.log(
    `\n${rate} events a second over ${KEYS} keys; slow readers take ${traffic * SHARE} of ${traffic} bytes a second`,
  );
  const server = new ServerProcess();
  await server.start(new URL('./latest/server.js', import.meta.url), { keys: KEYS, rate, padding });
  const readers = await openReaders(server.port);

  const watch = watchLags(readers);
  const memory = [];
  await server.call('ask', 'startTicker');
  for (let third = 0; third < 3; third++) {
    for (const reader of readers.filter(({ slowsIn = 0 }) => slowsIn === third)) {
      reader.slowTo?.(traffic * SHARE);
      reader.isMeasured = true;
    }
    await sleep((duration * 1000) / 3);
    if (third > 0) memory.push(await server.call('memoryAfterGc'));
  }
  clearInterval(watch);
  const published = await server.call('ask', 'stopTicker');
  await sleep(MAX_LAG);

  for (const reader of readers) judge(reader, published);
  for (const [name, most] of Object.entries(MAX_GROWTH)) {
    const [before, after] = memory.map((sample) => sample[name]);
    check(
      after - before <= most,
      `${name} went from ${(before / MIB).toFixed(1)} to ${(after / MIB).toFixed(1)} MiB in the last third`,
    );
  }
  for (const { socket } of readers) socket.terminate();
  await server.stop();
}

for (const name of only ? [only] : Object.keys(TICKERS)) await measure(TICKERS[name]);
