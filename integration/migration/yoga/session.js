import { randomUUID } from 'node:crypto';

const names = new Map();

export async function startSession({ cookieStore }, name) {
  const id = randomUUID();
  names.set(id, name);
  await cookieStore.set({ name: 'session', value: id, httpOnly: true, sameSite: 'lax' });
}

export async function endSession({ cookieStore }) {
  names.delete((await cookieStore.get('session'))?.value);
  await cookieStore.delete('session');
}

export async function sessionName({ cookieStore }) {
  return names.get((await cookieStore.get('session'))?.value);
}
