import { createHash } from 'node:crypto';

/** Choices that depend on nothing but `seed` and how many were made before. */
export function createRandom(seed) {
  let drawn = 0;
  const below = (limit) => createHash('sha256').update(`${seed}:${drawn++}`).digest().readUInt32BE() % limit;
  return {
    between: (least, most) => least + below(most - least + 1),
    pick: (items) => items[below(items.length)],
    /** For choices whose number depends on timing, so that they shift no others. */
    fork: () => createRandom(`${seed}/${drawn++}`),
    /** A function that deals the items in a random order, each once before any comes again. */
    deck(items) {
      const left = [];
      return () => {
        if (left.length === 0) left.push(...items);
        return left.splice(below(left.length), 1)[0];
      };
    },
  };
}
