import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ValidationPipe } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { ThrottlerModule } from '@nestjs/throttler';
import { codeFirst, withUploads } from './dist/module.js';
import { GraphQLThrottlerGuard } from './dist/throttler.js';
import { ADAPTERS, start } from './harness.js';

const SAVE = `mutation ($file: Upload!, $blob: Upload!, $files: [Upload!]!, $book: Book!) {
  save(file: $file, blob: $blob, files: $files, book: $book)
}`;
const PLACES = ['file', 'blob', 'files.0', 'book.cover', 'book.extras.0', 'book.pages.0.scan'];

async function save(url, title) {
  const book = { title, cover: null, extras: [null], pages: [{ scan: null }] };
  const body = new FormData();
  body.set(
    'operations',
    JSON.stringify({ query: SAVE, variables: { file: null, blob: null, files: [null], book } }),
  );
  body.set('map', JSON.stringify({ ...PLACES.map((place) => [`variables.${place}`]) }));
  for (const [i, place] of PLACES.entries()) body.set(String(i), new Blob([place]), `${i}.txt`);
  return (await fetch(url, { method: 'POST', headers: { 'graphql-preflight': '1' }, body })).json();
}

const PIPES = [
  {},
  { transform: true },
  { whitelist: true },
  { transform: true, whitelist: true, forbidNonWhitelisted: true },
  { transform: true, transformOptions: { enableImplicitConversion: true } },
];

for (const adapter of Object.keys(ADAPTERS)) {
  describe(adapter, () => {
    for (const options of PIPES) {
      test(`files pass a ValidationPipe with ${JSON.stringify(options)}, which still validates`, async (t) => {
        const prepare = (app) => app.useGlobalPipes(new ValidationPipe(options));
        const { url } = await start(t, adapter, withUploads(), { prepare });
        const read = PLACES.map((place, i) => `${i}.txt: ${place}`);
        assert.deepEqual(await save(url, 'Cacao'), { data: { save: read } });
        assert.equal((await save(url, 'C')).errors[0].extensions.code, 'BAD_REQUEST');
      });
    }

    test("the manual's throttler guard counts HTTP and sockets together", async (t) => {
      const module = codeFirst({});
      module.imports.push(ThrottlerModule.forRoot([{ ttl: 600_000, limit: 3 }]));
      module.providers.push({ provide: APP_GUARD, useClass: GraphQLThrottlerGuard });
      const { post, socket, server } = await start(t, adapter, module);
      const query = '{ large(length: 1) }';
      const served = { data: { large: 'x' } };
      assert.equal((await post(query)).headers.get('x-ratelimit-remaining'), '2');
      assert.deepEqual([await socket(query), await socket(query)], [served, served]);
      assert.equal((await socket(query)).errors[0].extensions.status, 429);
      assert.deepEqual(await server.execute({ query }), served);
    });
  });
}
