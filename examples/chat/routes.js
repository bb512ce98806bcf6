import { SignJWT } from 'jose';
import { respond } from '../common/serve-page.js';

/** DEMO ONLY: it gives anyone a token for any name. Real tokens come from your identity provider. */
export async function demoToken(query, secret) {
  const token = await new SignJWT({ roles: [query.get('role') ?? 'member'] })
    .setProtectedHeader({ alg: 'HS256' })
    .setSubject(query.get('name')?.trim().slice(0, 24) || 'guest')
    .setExpirationTime('15m')
    .sign(Buffer.from(secret));
  return respond('text/plain', token);
}
