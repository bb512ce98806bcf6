import { createClient } from 'molinillo/client';

/** The user's name, or null. It is kept for each tab, so that two tabs can be two people. */
export const me = sessionStorage.getItem('name');

export const client = createClient({
  url: `${location.origin.replace('http', 'ws')}/graphql`,
  token: me && encodeURIComponent(me),
  patches: true,
  keepAlive: 5000,
  retryWait: () => new Promise((resolve) => setTimeout(resolve, 500 + Math.random() * 1000)),
});

// The browser knows of a lost network sooner than a missed ping would tell.
addEventListener('offline', () => client.terminate());

export function signIn(name) {
  sessionStorage.setItem('name', name);
  location.reload();
}

export function signOut() {
  sessionStorage.clear();
  location.assign('/');
}
