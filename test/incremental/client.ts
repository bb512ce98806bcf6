import assert from 'node:assert/strict';

// A strict client of both formats. It throws for a payload that breaks their rules.

/** Each piece of data with its place, and each failed fragment or list, in the order in which they came. */
export function piecesOf([first, ...rest], version) {
  const pieces = [{ path: [], value: first.data, errors: first.errors }];
  const pending = new Map();
  const ids = new Set();
  const lengths = new Map();
  const whole = merge(undefined, first.data);

  function add(piece) {
    const parent = at(whole, piece.path.slice(0, -1));
    const key = piece.path.at(-1);
    pieces.push(piece);
    // In v0.1 one fragment may have made null what another goes on to fill.
    if (version === 'v0.1' && (parent === null || (key !== undefined && parent[key] === null))) return;
    if (key === undefined) merge(whole, piece.value);
    else parent[key] = merge(parent[key], piece.value);
  }

  for (const payload of [first, ...rest]) {
    assert.equal(payload.hasNext, rest.length === 0 ? undefined : payload !== rest.at(-1));
    for (const subject of payload.pending ?? []) {
      assert(!ids.has(subject.id));
      ids.add(subject.id);
      pending.set(subject.id, subject);
    }
    for (const entry of payload.incremental ?? []) {
      const { path, label } = version === 'v0.1' ? entry : pending.get(entry.id);
      const { data, items, errors, subPath = [] } = entry;
      if (data === null || items === null) pieces.push({ path, label, errors, failed: true });
      else if (data) {
        assert.equal(typeof at(whole, [...path, ...subPath]), 'object');
        add({ path: [...path, ...subPath], label, value: data, errors });
      } else {
        const list = version === 'v0.1' ? path.slice(0, -1) : path;
        const from = version === 'v0.1' ? path.at(-1) : (lengths.get(entry.id) ?? at(whole, list).length);
        assert(from <= (at(whole, list)?.length ?? Infinity));
        lengths.set(entry.id, from + items.length);
        items.forEach((value, i) => {
          const own = errors?.filter((error) => error.path[list.length] === from + i);
          add({ path: [...list, from + i], label, value, errors: own });
        });
      }
    }
    for (const { id, errors } of payload.completed ?? []) {
      const { path, label } = pending.get(id);
      pending.delete(id);
      if (errors) pieces.push({ path, label, errors, failed: true });
    }
  }
  assert.equal(pending.size, 0);
  return { pieces, whole };
}

function at(data, path) {
  return path.reduce((value, key) => (value === null ? null : value[key]), data);
}

/** A null stays, whichever came first. */
function merge(into, value) {
  if (into === null || value === null || typeof value !== 'object') return into === null ? null : value;
  const target = into ?? (Array.isArray(value) ? [] : {});
  for (const [key, inner] of Object.entries(value)) target[key] = merge(target[key], inner);
  return target;
}

/** What the payloads say, in a form that does not depend on how timing has grouped and ordered them. */
export function factsOf(payloads, version) {
  const { pieces, whole } = piecesOf(payloads, version);
  const facts = [];
  for (const { path, label = '', value, errors = [], failed } of pieces) {
    // In v0.2 a field that two fragments share goes with whichever is done first.
    const owner = version === 'v0.1' || failed ? label : '';
    const note = (place, what) => facts.push(`${owner} ${place.join('.')} ${what}`);
    const visit = (inner, place) => {
      if (typeof inner !== 'object' || inner === null) note(place, JSON.stringify(inner));
      else for (const [key, child] of Object.entries(inner)) visit(child, [...place, key]);
    };
    if (failed) note(path, `failed with ${errors.length}`);
    else visit(value, path);
    // Errors from further inside a null depend on how much of it was run in vain.
    const nulls = new Set();
    for (const error of failed ? [] : errors) {
      let length = path.length;
      for (let inner = value; inner !== null;) inner = inner[error.path[length++]];
      nulls.add((error.path ?? []).slice(0, length).join('.'));
    }
    for (const place of nulls) note([place], 'has an error');
  }
  return { whole, facts: facts.sort() };
}
