import { createServer } from 'molinillo';

/** Starts a server for one test. `post` sends a body, or a query, and gives the answer's JSON. */
export async function serve(t, options) {
  const logs = [];
  const logger = { warn() {}, error: ({ err }) => logs.push(err) };
  const server = createServer({ logger, engine: process.env.MOLINILLO_ENGINE, ...options });
  t.after(() => server.close());
  const { url } = await server.listen({ port: 0 });
  async function post(body) {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(typeof body === 'string' ? { query: body } : body),
    });
    return response.json();
  }
  return { post, logs };
}
