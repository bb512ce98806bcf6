// Each kind of edit: its mutation's arguments, the root field that it changes, and how that field looks with it.
// A result may already include a waiting edit, so `preview` must give the same when it is applied twice.
import { me } from './session.js';

const withItem = (list, item) => (list.some(({ id }) => id === item.id) ? list : [...list, item]);

function changeIssue(board, { id, ...fields }) {
  const change = (issue) => (issue.id === id ? { ...issue, ...fields } : issue);
  return { ...board, issues: board.issues.map(change) };
}

export const EDITS = {
  signIn: { types: {} },
  addBoard: {
    types: { id: 'ID!', name: 'String!' },
    field: 'boards',
    preview: (boards, { id, name }) => withItem(boards, { id, name }),
  },
  addMember: {
    types: { board: 'ID!', name: 'String!' },
    field: 'board',
    preview: (board, { name }) => ({ ...board, members: [...new Set([...board.members, name])] }),
  },
  removeMember: {
    types: { board: 'ID!', name: 'String!' },
    field: 'board',
    preview: (board, { name }) => ({ ...board, members: board.members.filter((other) => other !== name) }),
  },
  addIssue: {
    types: { board: 'ID!', id: 'ID!', title: 'String!' },
    field: 'board',
    preview: (board, { id, title }) => ({
      ...board,
      issues: withItem(board.issues, { id, title, description: '', status: 'TODO', starred: false }),
    }),
  },
  editIssue: {
    types: { board: 'ID!', id: 'ID!', title: 'String', description: 'String', status: 'Status' },
    field: 'board',
    preview: changeIssue,
  },
  deleteIssue: {
    types: { board: 'ID!', id: 'ID!' },
    field: 'board',
    preview: (board, { id }) => ({ ...board, issues: board.issues.filter((issue) => issue.id !== id) }),
  },
  star: { types: { board: 'ID!', id: 'ID!', starred: 'Boolean!' }, field: 'board', preview: changeIssue },
  addComment: {
    types: { board: 'ID!', issue: 'ID!', id: 'ID!', text: 'String!' },
    field: 'comments',
    preview: (comments, { id, text }) => withItem(comments, { id, text, author: me }),
  },
};

export function mutationFor(kind) {
  const types = Object.entries({ edit: 'ID!', ...EDITS[kind].types });
  const variables = types.map(([name, type]) => `$${name}: ${type}`);
  const args = types.map(([name]) => `${name}: $${name}`);
  return `mutation ${kind}(${variables.join(', ')}) { isNew: ${kind}(${args.join(', ')}) }`;
}

/** A root field's value with those of the edits that belong to it: the ones that have all of `variables`. */
export function withEdits(value, edits, field, variables = {}) {
  const belongs = ({ kind, args, state }) =>
    state !== 'refused' &&
    EDITS[kind].field === field &&
    Object.entries(variables).every(([name, wanted]) => args[name] === wanted);
  return edits.filter(belongs).reduce((shown, { kind, args }) => EDITS[kind].preview(shown, args), value);
}
