export const BOARDS = Array.from({ length: 100 }, (_, index) => `board${index}`);

const ISSUES_PER_BOARD = 20;

/**
 * A board's issues follow from its version, so a client can check every result. With each version the oldest issue
 * leaves, one with a key never seen before comes, and two titles change.
 */
export function issuesAt(board, version) {
  return Array.from({ length: ISSUES_PER_BOARD }, (_, place) => ({
    id: `${board}.${version + place}`,
    title: place === version % ISSUES_PER_BOARD ? `Edited in version ${version}` : 'As it was filed',
  }));
}
