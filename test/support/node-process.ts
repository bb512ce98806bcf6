/** For a node that a test has spawned. Prints the server's URL, drains on SIGTERM, and never outlives the test. */
export async function serveUntilTestEnds(server) {
  console.log((await server.listen({ port: 0 })).url);
  process.once('SIGTERM', () => server.close());
  process.stdin
    .on('end', () => process.exit(1))
    .resume()
    .unref();
}
