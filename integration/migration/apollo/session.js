import { ServerResponse } from 'node:http';
import cookieSession from 'cookie-session';

export const session = cookieSession({ keys: [process.env.SESSION_SECRET], sameSite: 'lax' });

/** No middleware runs for a socket's upgrade, so this runs the one that matters. */
export function withSession(req) {
  return new Promise((resolve) => session(req, new ServerResponse(req), () => resolve(req)));
}
