import { applyJSONPatch } from '@n1ru4l/graphql-live-query-patch-json-patch';
import { unpack } from 'msgpackr';
import { connect } from '../support/socket.js';

/** Numbers from a seed, the same each time. */
export function randomFrom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  const below = (n) => Math.floor(next() * n);
  return { below, chance: (p) => next() < p, pick: (items) => items[below(items.length)] };
}

/**
 * A socket with one live operation. `result` is what its client holds: the last whole result, or what the stock applier
 * makes of the patches. `onResult` hears of each, and `onMessage` of every other message.
 */
export async function openViewer(t, url, token, query, { patches, msgpack, onResult, onMessage } = {}) {
  const socket = await connect(t, url, { token }, { msgpack });
  const viewer = { socket, token, result: undefined, error: undefined, messages: [] };
  let last;
  socket.ws.on('message', (bytes) => {
    const message = msgpack ? unpack(bytes) : JSON.parse(bytes);
    if (message.id !== 'live') return onMessage?.(message, viewer);
    if (message.type === 'error') viewer.error = message.payload[0];
    if (message.type !== 'next') return;
    const { patch, revision, ...result } = message.payload;
    viewer.messages.push(structuredClone(message.payload));
    if (patch && revision !== last?.revision + 1)
      throw new Error(`Revision ${revision} follows ${last?.revision}.`);
    if (patch) result.data = applyJSONPatch(structuredClone(last.data), patch);
    last = { revision, data: structuredClone(result.data) };
    viewer.result = result;
    onResult?.(viewer);
  });
  socket.subscribe('live', { query, extensions: { patches } });
  return viewer;
}
