import { CookieStore, getCookieString } from '@whatwg-node/cookie-store';
import { createServer } from 'molinillo';
import { NotFoundError } from '../db.js';
import { createContext } from './context.js';
import { routes } from './routes.js';
import { schema } from './schema.js';

// What useCookies() adds to a request. A socket has no response, so there it only reads.
function cookiesOf(header, http) {
  const cookieStore = new CookieStore(header ?? '');
  cookieStore.onchange = ({ changed, deleted }) =>
    http?.setHeader('Set-Cookie', [...changed, ...deleted].map(getCookieString));
  return cookieStore;
}

const server = createServer({
  schema,
  async context({ headers, http }) {
    const request = { headers: new Headers(headers), cookieStore: cookiesOf(headers.cookie, http) };
    return { request, ...(await createContext({ request })) };
  },
  cors: { origins: ['https://app.example.com'], credentials: true },
  formatError: (formatted, thrown) =>
    thrown instanceof NotFoundError
      ? { ...formatted, message: thrown.message, extensions: { code: 'NOT_FOUND' } }
      : formatted,
  fallback: (request) =>
    routes(Object.assign(request, { cookieStore: cookiesOf(request.headers.get('cookie')) })),
});

const { url } = await server.listen({ port: Number(process.env.PORT ?? 4000) });
console.log(url);
