import test from 'ava';
import fc from 'fast-check';
import { FrameReader } from '../../lib/redis/frames.js';

const bulk = (text: string) => `$${text.length}\r\n${text}\r\n`;

test('frames are the same wherever the stream is cut', (t) => {
  const payload = fc.string({ unit: fc.constantFrom(...'\r\n*$-:+1aÿ'), maxLength: 40 });
  const frame = fc.oneof(
    payload.map((text) => [`*3\r\n${bulk('smessage')}${bulk('c')}${bulk(text)}`, ['smessage', 'c', text]]),
    fc.constant([`*3\r\n${bulk('unsubscribe')}$-1\r\n:10\r\n`, ['unsubscribe', '', '10']]),
    fc.constant(['+PONG\r\n', ['PONG']]),
    fc.constant(['-MOVED 1 host:1\r\n', 'MOVED 1 host:1']),
  );
  fc.assert(
    fc.property(
      fc.array(frame),
      fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 }),
      (frames, sizes) => {
        const read = [];
        const reader = new FrameReader((got) =>
          read.push(got instanceof Error ? got.message : got.map((item) => item.toString('latin1'))),
        );
        const bytes = Buffer.from(frames.map(([text]) => text).join(''), 'latin1');
        for (let at = 0, i = 0; at < bytes.length; i++)
          reader.push(bytes.subarray(at, (at += sizes[i % sizes.length])));
        t.deepEqual(
          read,
          frames.map(([, expected]) => expected),
        );
      },
    ),
    { numRuns: 300, seed: 1 },
  );
});

test('anything but RESP2 throws', (t) => {
  for (const text of ['HTTP/1.1 400\r\n', '$x\r\n', '>3\r\n']) {
    t.throws(() => new FrameReader(() => t.fail()).push(Buffer.from(text)), { message: /unreadable/ });
  }
});
