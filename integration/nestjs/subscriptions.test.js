import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { codeFirst } from './dist/module.js';
import { ADAPTERS, as, dropSpareConnections, start, until } from './harness.js';

const NAMES = ['ana', 'bo', 'cy'];

for (const adapter of Object.keys(ADAPTERS)) {
  describe(adapter, () => {
    for (const [field, bus] of Object.entries({ notes: 'pubsub', emitted: 'emitter' })) {
      test(`the guard, filter and resolve of "${field}" see their own subscriber`, async (t) => {
        const { subscribe, socket, state, logged } = await start(t, adapter, codeFirst({}));
        const query = `subscription { ${field} { text reader } }`;
        await assert.rejects(socket(query), ([{ extensions }]) => extensions.code === 'UNAUTHENTICATED');
        const readers = await Promise.all(NAMES.map((name) => subscribe(query, as(name))));
        await state[bus].publish('notes', { to: 'ana', text: 'throw' });
        // Enough of them for the plan to be compiled.
        for (let round = 0; round < 10; round++) {
          for (const to of NAMES) await state[bus].publish('notes', { to, text: `${round}` });
          for (const [i, name] of NAMES.entries())
            assert.deepEqual((await readers[i]()).data[field], { text: `${round}, ${name}`, reader: name });
        }
        assert.equal(logged.filter((line) => /filter threw.*A broken filter/s.test(line)).length, 3);
      });
    }

    test('a filtered iterator is returned when its client leaves', async (t) => {
      const { connect, state } = await start(t, adapter, codeFirst({}));
      const listeners = () => state.emitter.ee.listenerCount('notes');
      const leave = connect(as('ana')).subscribe(
        { query: 'subscription { emitted { text } }' },
        { next() {}, error() {}, complete() {} },
      );
      await until(() => listeners() === 1);
      leave();
      await until(() => listeners() === 0);
    });

    test("Nest's filter keeps the source's own, and its cursors", async (t) => {
      const { subscribe, state } = await start(t, adapter, codeFirst({}));
      const query = 'subscription { notes { text } }';
      const first = await subscribe(query, as('ana'));
      for (const [to, text] of [
        ['ana', 'one'],
        ['ana', 'spam'],
        ['bo', 'his'],
        ['ana', 'two'],
      ])
        await state.pubsub.publish('notes', { to, text });
      const resumed = await subscribe(query, as('ana'), (await first()).extensions.cursor);
      assert.equal((await resumed()).data.notes.text, 'two, ana');
    });

    test('@shared executes once, unless a resolver looks at the subscriber', async (t) => {
      const { subscribe, state } = await start(t, adapter, codeFirst({}));
      const queries = ['news { loud }', 'news { reader }', 'greetings { text }'];
      const join = (query) =>
        Promise.all(NAMES.map((name) => subscribe(`subscription { it: ${query} }`, as(name))));
      const groups = await Promise.all(queries.map(join));
      await state.pubsub.publish('notes', { to: 'all', text: 'hola' });
      const heard = (group) =>
        Promise.all(group.map(async (next) => Object.values((await next()).data.it)[0]));
      assert.deepEqual(await Promise.all(groups.map(heard)), [
        ['HOLA', 'HOLA', 'HOLA'],
        NAMES,
        NAMES.map((name) => `hola, ${name}`),
      ]);
      assert.equal(state.executions, 1);
    });

    test('@perViewer gives each subscriber its own value, and the rest executes once', async (t) => {
      const { subscribe, state } = await start(t, adapter, codeFirst({}));
      const query = 'subscription { news { loud mentionsMe } }';
      const viewers = await Promise.all(NAMES.map((name) => subscribe(query, as(name))));
      for (const [earlier, mentioned] of NAMES.entries()) {
        await state.pubsub.publish('notes', { to: 'all', text: mentioned });
        assert.deepEqual(
          await Promise.all(viewers.map(async (next) => (await next()).data.news)),
          NAMES.map((name) => ({ loud: mentioned.toUpperCase(), mentionsMe: name === mentioned })),
        );
        assert.equal(state.executions, earlier + 1);
      }
    });

    test('a subscription is served as SSE, until its client leaves', async (t) => {
      const { app, post, server, state } = await start(t, adapter, codeFirst({}));
      const answer = post('subscription { notes { text } }', { ...as('ana'), accept: 'text/event-stream' });
      await until(() => server.stats().subscriptions === 1);
      await state.pubsub.publish('notes', { to: 'ana', text: 'hola' });
      let text = '';
      for await (const part of (await answer).body.pipeThrough(new TextDecoderStream()))
        if ((text += part).includes('}}}')) break;
      assert.match(text, /data: {"data":{"notes":{"text":"hola, ana"}}}/);
      await until(() => server.stats().subscriptions === 0);
      dropSpareConnections(app);
    });

    for (const stopOnApplicationShutdown of [false, true]) {
      test(`close answers what runs and ends the rest (stopOnApplicationShutdown: ${stopOnApplicationShutdown})`, async (t) => {
        const { app, http, post, subscribe, server, state } = await start(
          t,
          adapter,
          codeFirst({ stopOnApplicationShutdown }),
        );
        const query = 'subscription { notes { text } }';
        const closed = assert.rejects((await subscribe(query, as('ana')))(), { code: 1001 });
        const stream = post(query, { ...as('bo'), accept: 'text/event-stream' }).then((answer) =>
          answer.text(),
        );
        await until(() => server.stats().subscriptions === 2);
        const running = new Promise((resolve) => (state.onSlow = resolve));
        const slow = http('{ slow }');
        const answer = await running;
        const closing = app.close();
        await until(async () => (await server.execute({ query: '{ __typename }' })).errors);
        answer('done');
        assert.deepEqual(await slow, { data: { slow: 'done' } });
        await Promise.all([closed, stream, closing]);
        assert.equal(app.getHttpServer().listening, false);
      });
    }
  });
}
