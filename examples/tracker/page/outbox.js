// Edits are stored in the browser, and sent in order until each is answered. The server applies an edit's id only
// once, so it is safe to send one again, also from another tab. An edit is in one of three states:
//   'waiting'  it has no answer yet;
//   'saved'    it is applied, and is still previewed until the next live result includes it;
//   'refused'  its text stays on the page until the user dismisses it.
import { useSyncExternalStore } from 'react';
import { EDITS, mutationFor } from './edits.js';
import { client, me } from './session.js';

const RETRY_MS = 1000;
const REFUSALS = ['BAD_USER_INPUT', 'AUTH_NOT_AUTHORIZED'];
// Each edit has a key of its own, so that tabs do not overwrite each other's.
const PREFIX = `tracker-edit/${encodeURIComponent(me ?? '')}/`;

const listeners = new Set();
let isSending = false;
let edits = Object.keys(localStorage)
  .filter((key) => key.startsWith(PREFIX))
  .map((key) => JSON.parse(localStorage.getItem(key)))
  .sort((one, other) => one.order - other.order);

export function useEdits() {
  return useSyncExternalStore(listen, () => edits);
}

export function send(kind, args = {}) {
  const order = Math.max(Date.now(), (edits.at(-1)?.order ?? 0) + 1);
  const edit = { id: crypto.randomUUID(), order, kind, args, state: 'waiting' };
  setEdits([...edits, edit]);
  void sendWaiting();
  store(edit);
}

export function savedEdits(field) {
  return edits.filter(({ kind, state }) => state === 'saved' && EDITS[kind].field === field);
}

export function forget({ id }) {
  localStorage.removeItem(PREFIX + id);
  setEdits(edits.filter((edit) => edit.id !== id));
}

/** Whether the server has said no, so that asking again would not help. */
export function isRefusal(errors) {
  return Array.isArray(errors) && REFUSALS.includes(errors[0].extensions?.code);
}

async function sendWaiting() {
  if (isSending) return;
  isSending = true;
  const firstWaiting = () => edits.find(({ state }) => state === 'waiting');
  for (let edit = firstWaiting(); edit; edit = firstWaiting()) {
    const { data, errors } = await mutate(edit);
    if (data?.isNew && EDITS[edit.kind].field) replace({ ...edit, state: 'saved' });
    else if (data) forget(edit);
    else if (isRefusal(errors)) replace({ ...edit, state: 'refused', reason: reasonOf(errors[0]) });
    else await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  isSending = false;
}

/** While offline, the client waits for a connection. If one is lost before the answer, it fails the mutation. */
async function mutate({ id, kind, args }) {
  try {
    const results = client.iterate({ query: mutationFor(kind), variables: { edit: id, ...args } });
    return (await results.next()).value ?? {};
  } catch (errors) {
    return { errors };
  }
}

function reasonOf({ message, extensions }) {
  return extensions.code === 'AUTH_NOT_AUTHORIZED' ? 'You are not a member of that board.' : message;
}

function replace(edit) {
  setEdits(edits.map((other) => (other.id === edit.id ? edit : other)));
  store(edit);
}

function store(edit) {
  if (edit.state === 'saved') localStorage.removeItem(PREFIX + edit.id);
  else localStorage.setItem(PREFIX + edit.id, JSON.stringify(edit));
}

function setEdits(changed) {
  edits = changed;
  listeners.forEach((listener) => listener());
}

function listen(listener) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

void sendWaiting();
