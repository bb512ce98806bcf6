const FINDINGS = [
  'silent gap',
  'repeat',
  'wrong order',
  "another user's data",
  'needless loss',
  'stale live query',
  'rolled-back event',
  'stuck',
  'unexpected',
];
const EXAMPLES = 3;

/** The counts of a run, and its findings. */
export class Tally {
  #counts = new Map();
  #findings = new Map(FINDINGS.map((kind) => [kind, { count: 0, examples: [] }]));

  get hasFindings() {
    return [...this.#findings.values()].some(({ count }) => count > 0);
  }

  count(heading, name) {
    if (!this.#counts.has(heading)) this.#counts.set(heading, new Map());
    const counts = this.#counts.get(heading);
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }

  find(kind, detail) {
    const finding = this.#findings.get(kind);
    if (++finding.count <= EXAMPLES) finding.examples.push(detail);
  }

  print() {
    for (const [heading, counts] of this.#counts) {
      console.log(`\n${heading}`);
      for (const [name, count] of [...counts].sort()) console.log(`${String(count).padStart(10)}  ${name}`);
    }
    console.log('\nFindings');
    for (const [kind, { count, examples }] of this.#findings) {
      console.log(`${String(count).padStart(10)}  ${kind}`);
      for (const example of examples) console.log(`${' '.repeat(14)}${example}`);
    }
  }
}
