// Routes beside GraphQL, on the uWebSockets.js app that `server.app` gives.
import { SignJWT } from 'jose';
import { send } from '../common/serve-page.js';

/** DEMO ONLY: it gives anyone a token for any name. Real tokens come from your identity provider. */
export function serveDemoTokens(app, secret) {
  app.get('/demo/token', async (res, req) => {
    // The request is valid only until the first await, and the response only until the client leaves.
    const query = new URLSearchParams(req.getQuery());
    let hasLeft = false;
    res.onAborted(() => (hasLeft = true));

    const token = await new SignJWT({ roles: [query.get('role') ?? 'member'] })
      .setProtectedHeader({ alg: 'HS256' })
      .setSubject(query.get('name')?.trim().slice(0, 24) || 'guest')
      .setExpirationTime('15m')
      .sign(Buffer.from(secret));
    if (!hasLeft) send(res, 'text/plain', token);
  });
}
