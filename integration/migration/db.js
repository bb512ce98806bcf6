// What both apps keep their data in.
import { setImmediate as roundTrip } from 'node:timers/promises';

export class NotFoundError extends Error {}

const users = ['ana', 'ben', 'eva'].map((name) => ({ name }));
const posts = ['ana', 'ben', 'ana'].map((authorName, i) => ({
  id: i + 1,
  title: `Post ${i + 1}`,
  authorName,
}));

export const stats = { userQueries: 0, listeners: 0 };

export async function findUsers(names) {
  stats.userQueries++;
  await roundTrip();
  return names.map(
    (name) => users.find((user) => user.name === name) ?? new NotFoundError(`No user ${name}.`),
  );
}

export async function listPosts() {
  await roundTrip();
  return posts;
}

export async function findPost(id) {
  const post = (await listPosts()).find((each) => String(each.id) === id);
  if (!post) throw new NotFoundError(`No post ${id}.`);
  return post;
}

export async function insertPost(title, authorName) {
  const post = { id: posts.length + 1, title, authorName };
  posts.push(post);
  await roundTrip();
  return post;
}

export async function buildReport() {
  throw new Error('relation "reports" does not exist');
}

/** Counts the listeners of an event emitter or target, so that the tests can tell when a subscription is live. */
export function countListeners(target, add, remove) {
  for (const [method, step] of [
    [add, 1],
    [remove, -1],
  ]) {
    const original = target[method].bind(target);
    target[method] = (...args) => {
      stats.listeners += step;
      return original(...args);
    };
  }
  return target;
}
