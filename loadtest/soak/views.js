// What a client keeps of a live result. Each view throws if a result is not what the server had.
import { randomInt } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { PatchedResult } from '../../dist/lib/client/patches.js';
import { issuesAt } from './boards.js';

class View {
  /** Three in four ask for patches. */
  patches = randomInt(4) > 0;
  /** The latest whole result. */
  data;
  #patched = new PatchedResult();

  constructor(board, user, tally) {
    this.board = board;
    this.user = user;
    this.tally = tally;
  }

  get request() {
    return { query: this.query, variables: { board: this.board }, extensions: { patches: this.patches } };
  }

  receive(payload) {
    const result = this.#patched.resultOf(payload);
    if (!result) throw new Error('A patch does not apply');
    this.tally[this.name][payload.patch ? 'patches' : 'whole']++;
    this.check(result.data);
    this.data = result.data;
  }
}

const BOARD_SELECTIONS = [
  'board(id: $board) { version issues { id title } }',
  'board(id: $board) { version issues { id title } }',
  'board(id: $board) { version issues { id title viewer } }',
  'board: ownBoard(id: $board) { version issues { id title viewer } }',
];

/** Half are shared, a quarter have a `@perViewer` field, and a quarter are executed for their viewer alone. */
export class BoardView extends View {
  name = 'live queries';
  query = `query ($board: ID!) @live { ${BOARD_SELECTIONS[randomInt(BOARD_SELECTIONS.length)]} }`;

  check({ board: { version, issues } }) {
    if (version < this.data?.board.version) throw new Error('A live result went back in time');
    const own = this.query.includes('viewer') && { viewer: this.user };
    const expected = issuesAt(this.board, version).map((issue) => ({ ...issue, ...own }));
    if (!isDeepStrictEqual(issues, expected)) throw new Error('A live result is not that of its version');
  }

  isCurrent({ versions }) {
    return this.data?.board.version === versions[this.board];
  }
}

export class PresenceView extends View {
  name = 'presence';
  query = 'subscription ($board: ID!) { here(board: $board) { key count state { version } } }';

  check({ here }) {
    if (new Set(here.map(({ key }) => key)).size < here.length) throw new Error('A member is listed twice');
  }

  isCurrent({ members }) {
    return isDeepStrictEqual(this.data?.here, members[this.board]);
  }
}
