import { stats } from '../db.js';
import { sessionName } from './session.js';

export async function routes(request) {
  const { pathname } = new URL(request.url);
  if (pathname === '/api/me') return Response.json({ name: (await sessionName(request)) ?? null });
  if (pathname === '/api/stats') return Response.json(stats);
  return new Response(null, { status: 404 });
}
