import { makeIssues } from './data.js';
import { Scene, toTail } from './scene.js';

const FIELDS = 'id title status assignee priority updatedAt';
/** Few enough that their first results together stay below the server's limit on unread bytes. */
const JOINS_AT_ONCE = 20;
/** These users begin with a star, so that first results differ by viewer. */
const USERS_WITH_STARS = 3;

/** A board of issues and its viewers. It keeps the true state, from which it tells what each viewer must be sent. */
export class Board extends Scene {
  /** The server's heap and buffers for each viewer after the first few, in bytes. */
  heapPerViewer;
  #module;
  #issues;
  #hasPatches;
  #hasStars;
  #changes = 0;

  constructor({ issues, patches = true, stars = false, module = './server.js' }) {
    super();
    this.#module = module;
    this.#issues = makeIssues(issues);
    this.#hasPatches = patches;
    this.#hasStars = stars;
  }

  async open(viewerCount, core) {
    await this.start(this.#module, { core, issues: this.#issues.length });
    for (let user = 0; user < USERS_WITH_STARS; user++) await this.ask('star', String(user), user, true);
    const withoutStars = this.#wholeResult(new Set());
    await this.#join(withoutStars);
    // The first viewers pay for the code and the shared result.
    const before = await this.#heap();
    while (this.viewers.length < viewerCount) await this.#join(withoutStars);
    this.heapPerViewer = ((await this.#heap()) - before) / (viewerCount - JOINS_AT_ONCE);
  }

  /** Changes one title, which every viewer must be sent. */
  rename() {
    const index = this.#nextIndex();
    const title = `Renamed ${this.#changes}: the export stops halfway`;
    this.#issues[index].title = title;
    const tails = new Map();
    const whole = this.#hasPatches ? undefined : this.#wholeResult(new Set());
    for (const viewer of this.viewers) {
      const revision = ++viewer.revision;
      if (!tails.has(revision)) tails.set(revision, whole ?? toPatch(index, 'title', title, revision));
      this.expect(viewer, tails.get(revision));
    }
    return this.change('rename', index, title);
  }

  /** Sets or clears one viewer's star, which no other viewer may hear of. */
  star() {
    const index = this.#nextIndex();
    const viewer = this.viewers[this.#changes % this.viewers.length];
    const isStarred = !viewer.stars.delete(index);
    if (isStarred) viewer.stars.add(index);
    viewer.revision++;
    this.expect(viewer, toPatch(index, 'starred', isStarred, viewer.revision));
    return this.change('star', String(viewer.user), index, isStarred);
  }

  #nextIndex() {
    this.#changes++;
    return (this.#changes * 101) % this.#issues.length;
  }

  async #join(withoutStars) {
    const selection = `{ issues { ${FIELDS} ${this.#hasStars ? 'starred' : ''} } }`;
    const request = this.#hasPatches
      ? { query: `query @live ${selection}`, extensions: { patches: true } }
      : { query: `subscription ${selection}` };
    for (const viewer of await this.connect(JOINS_AT_ONCE)) {
      viewer.revision = 1;
      viewer.stars = new Set(viewer.user < USERS_WITH_STARS ? [viewer.user] : []);
      this.expect(viewer, viewer.stars.size === 0 ? withoutStars : this.#wholeResult(viewer.stars));
      this.subscribe(viewer, request);
    }
    await this.delivered();
  }

  #wholeResult(stars) {
    const issues = this.#hasStars
      ? this.#issues.map((issue, index) => ({ ...issue, starred: stars.has(index) }))
      : this.#issues;
    return toTail({ data: { issues }, revision: this.#hasPatches ? 1 : undefined });
  }

  async #heap() {
    const { heapUsed, arrayBuffers } = await this.server.call('memoryAfterGc');
    return heapUsed + arrayBuffers;
  }
}

function toPatch(index, field, value, revision) {
  return toTail({ patch: [{ op: 'replace', path: `/issues/${index}/${field}`, value }], revision });
}
