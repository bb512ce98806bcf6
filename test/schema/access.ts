import { post, serve } from '../support/server.js';

/** Starts a server whose tokens are lists of roles, such as "a,b". `allowed` gives those tokens that get no error. */
export async function serveGuarded(t, options) {
  const authenticate = (token) => ({ id: token, roles: token.split(',') });
  const served = await serve(t, { authenticate, ...options });
  async function allowed(query) {
    const found = [];
    for (const token of ['', 'none', 'a', 'b', 'a,b']) {
      const { errors } = (await post(served.url, query, { authorization: token })).body;
      if (errors) t.regex(errors[0].extensions.code, /^AUTH_/);
      else found.push(token || 'anonymous');
    }
    return found;
  }
  return { ...served, allowed, sdl: async () => (await fetch(`${served.url}?sdl`)).text() };
}
