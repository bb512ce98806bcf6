import test from 'ava';
import fc from 'fast-check';
import { CursorSigner } from '../../lib/pubsub/cursor.js';
import { fuzz } from '../support/fuzz.js';

const HEAD = { epoch: '0123456789abcdef', key: 'a key for tests' };
const user = (id) => ({ id, roles: [], claims: {} });
const ann = user('ann');
const signer = new CursorSigner('room:é', HEAD);
const make = (offset, joined, owner = ann) => signer.stamp(offset) + signer.ticket(owner, joined);

// Clients keep cursors across a release. These must verify for as long as version 1 is read.
test('version 1 cursors are read', (t) => {
  t.deepEqual(signer.read('1.zz.icQ9U2tgIAfAdE66.11.PyW9WZ084Q8xhn4N', ann), { offset: 1295, joined: 37 });
  t.deepEqual(signer.read('1.0.LX8IKlqKxav2oam7.0.EX3bPpMTPGMO_5FZ', null), { offset: 0, joined: 0 });
});

test('a cursor holds for one topic, epoch, key and user', (t) => {
  const cursor = make(5, 2);
  t.deepEqual(signer.read(cursor, { ...ann, roles: ['admin'] }), { offset: 5, joined: 2 });
  t.is(new CursorSigner('room:e', HEAD).read(cursor, ann), undefined);
  t.is(new CursorSigner('room:é', { ...HEAD, epoch: 'another' }).read(cursor, ann), undefined);
  t.is(new CursorSigner('room:é', { ...HEAD, key: 'another' }).read(cursor, ann), undefined);

  const owners = [ann, user('bob'), user(''), user('null'), user(undefined), null];
  for (const owner of owners) {
    t.deepEqual(
      owners.filter((reader) => signer.read(make(5, 2, owner), reader)),
      [owner],
    );
  }
});

test("an older stamp, from someone else's cursor, reaches no further back than the join", (t) => {
  t.is(signer.read(make(1, 2), ann), undefined);
  t.deepEqual(signer.read(make(2, 2), ann), { offset: 2, joined: 2 });
});

test('no character can be changed, left out or added', (t) => {
  const cursor = make(1295, 37);
  const accepted = new Set();
  for (let at = 0; at <= cursor.length; at++) {
    for (const character of [
      '',
      'é',
      'İ',
      ...Array.from({ length: 128 }, (_, code) => String.fromCharCode(code)),
    ]) {
      for (const cut of [0, 1]) {
        const altered = cursor.slice(0, at) + character + cursor.slice(at + cut);
        if (signer.read(altered, ann)) accepted.add(altered);
      }
    }
  }
  t.deepEqual([...accepted], [cursor]);
});

const offsets = fc.oneof(fc.nat(2000), fc.integer({ min: 0, max: 1e15 - 1 }));
const positions = fc
  .tuple(offsets, offsets)
  .map(([a, b]) => ({ offset: Math.max(a, b), joined: Math.min(a, b) }));

test('every cursor that is made is read back, and is short plain text', (t) => {
  const property = fc.property(positions, fc.string({ unit: 'binary' }), (position, id) => {
    const cursor = make(position.offset, position.joined, user(id));
    const read = signer.read(cursor, user(id));
    return (
      /^[\w.-]{1,64}$/.test(cursor) && read?.offset === position.offset && read.joined === position.joined
    );
  });
  t.notThrows(() => fc.assert(property, fuzz));
});

test('the reader neither throws at, nor accepts, anything else', (t) => {
  const piece = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'0019az.AZ-_+/= \n\ud800') }),
    fc.constantFrom('', '0', 'zzzzzzzzzz', 'z'.repeat(5000), '-1', 'NaN', '1e3', 'A'.repeat(16)),
  );
  const edits = fc.array(fc.tuple(fc.nat(5), fc.oneof(piece, fc.nat(4))), { minLength: 1, maxLength: 3 });
  const property = fc.property(positions, edits, ({ offset, joined }, changes) => {
    const cursor = make(offset, joined);
    const parts = cursor.split('.');
    for (const [at, change] of changes) parts[at] = typeof change === 'number' ? parts[change] : change;
    const altered = parts.join('.');
    return altered === cursor || signer.read(altered, ann) === undefined;
  });
  t.notThrows(() => fc.assert(property, fuzz));
});
