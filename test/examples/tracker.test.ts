import { randomUUID } from 'node:crypto';
import test from 'ava';
import { readPage } from '../docs/pages.js';
import { postgresTest } from '../support/postgres.js';
import { queryOnce, startPostgres } from '../support/postgres-server.js';
import { post, stockClient, until } from '../support/server.js';
import { runProgram } from './program.js';
import { startTracker, TRACKER } from './tracker.js';

const BOARD =
  'query Board @live { board(board: "tour") { members issues { id title starred commentCount } } }';

async function signIn(t, tracker, name) {
  const client = stockClient(t, tracker.wsUrl, { connectionParams: { token: name } });
  const ask = async (query) => (await post(tracker.url, query, { authorization: name })).body;
  const user = {
    ask,
    /** Gives the mutation's answer, or its error's message. */
    async edit(field, args = '', id: string = randomUUID()) {
      const { data, errors } = await ask(`mutation { ${field}(edit: "${id}" ${args}) }`);
      return errors ? errors[0].message : data[field];
    },
    follow(query) {
      const latest = { data: undefined, errors: undefined };
      client.subscribe(
        { query },
        {
          next: ({ data }) => (latest.data = data),
          error: (errors) => (latest.errors = errors),
          complete() {},
        },
      );
      return latest;
    },
  };
  t.true(await user.edit('signIn'));
  return user;
}

/** What must hold on either database. `sql` runs a statement from outside the application. */
async function checkTracker(t, tracker, sql) {
  const [one, two] = [await signIn(t, tracker, 'one'), await signIn(t, tracker, 'two')];
  const boards = [one.follow(BOARD), two.follow(BOARD)];
  const firstIssues = () => boards.map(({ data }) => data?.board.issues[0]);
  await until(() => firstIssues().every(Boolean));
  const issue = `board: "tour", id: "${firstIssues()[0].id}"`;

  // An edit that is sent again does not undo what came after it.
  t.true(await one.edit('editIssue', `${issue}, title: "First"`, 'edit-1'));
  await until(() => firstIssues().every(({ title }) => title === 'First'));
  t.is(tracker.printedSql, readPage('examples/tracker/README.md').blocks[1].code.trim());
  await sql(tracker.printedSql);
  await until(() => firstIssues().every(({ title }) => title === 'Changed in SQL'));
  t.false(await one.edit('editIssue', `${issue}, title: "First"`, 'edit-1'));

  t.true(await two.edit('star', `${issue}, starred: true`));
  await until(() => firstIssues()[1].starred);
  const comment = `board: "tour", issue: "${firstIssues()[0].id}", id: "c1"`;
  t.true(await one.edit('addComment', `${comment}, text: "Hello"`));
  await until(() => firstIssues().every(({ commentCount }) => commentCount === 1));
  t.like(firstIssues(), [
    { title: 'Changed in SQL', starred: false },
    { title: 'Changed in SQL', starred: true },
  ]);

  for (const [field, args, message] of [
    ['editIssue', `${issue}, title: " "`, 'A title has 1 to 120 characters.'],
    ['editIssue', `${issue}, title: "${'a'.repeat(121)}"`, 'A title has 1 to 120 characters.'],
    ['editIssue', `${issue}, title: "a\\u0000"`, 'The database cannot store that value.'],
    ['editIssue', `${issue.replace('tour', 'website')}, title: "a"`, 'That issue is no longer on the board.'],
    ['addComment', `${comment}, text: "Again"`, 'That id is taken.'],
    [
      'addComment',
      'board: "tour", issue: "none", id: "c2", text: "a"',
      'That issue is no longer on the board.',
    ],
    ['addMember', 'board: "tour", name: "nobody"', 'Nobody has signed in under that name.'],
    ['removeMember', 'board: "tour", name: "one"', 'Only another member can remove you.'],
    ['addBoard', `id: "b", name: "${'a'.repeat(41)}"`, 'A name has 1 to 40 characters.'],
  ]) {
    // A refused edit is not recorded, so all of these can have one id.
    t.is(await one.edit(field, args, 'refused'), message);
  }

  const viewers = two.follow('subscription { viewers(board: "tour") { name } }');
  await until(() => viewers.data);
  await sql(`delete from tracker.members where board_id = 'tour' and person = 'two'`);
  await until(() => boards[1].errors && viewers.errors && boards[0].data.board.members.length === 1);
  for (const { errors } of [boards[1], viewers]) t.is(errors[0].extensions.code, 'AUTH_NOT_AUTHORIZED');
  t.true(await two.edit('signIn'));
  t.regex(await two.edit('addMember', 'board: "tour", name: "two"'), /not authorized/);
  t.regex(await two.edit('deleteIssue', issue), /not authorized/);
  const throughOtherBoard = `{ comments(board: "website", issue: "${firstIssues()[0].id}") { text } }`;
  t.deepEqual(await two.ask(throughOtherBoard), { data: { comments: [] } });
  t.like((await post(tracker.url, BOARD)).body.errors, [{ extensions: { code: 'AUTH_NOT_AUTHENTICATED' } }]);
  // The server warns when a resolver's look at the viewer ends the sharing.
  t.notRegex(tracker.output(), /@shared/);

  t.regex(await tracker.sql('select title from issues where number = 1;'), /Changed in SQL/);
  t.is(await tracker.sql(`update issues set status = 'DONE' where board_id = 'website'`), 'Rows: 2');
  t.is(await tracker.sql('select from nothing'), 'Error: relation "nothing" does not exist');
  t.regex(await tracker.sql('begin;'), /^Error: each line/);
}

test.serial('on PGlite, edits and SQL reach the members, and the data outlives a kill', async (t) => {
  const tracker = await startTracker(t);
  await checkTracker(t, tracker, tracker.sql);

  const second = runProgram(t, TRACKER, tracker.settings);
  t.deepEqual(await second.ended, [1, null]);
  t.regex(second.output, /Process \d+ is using/);

  await tracker.stop('SIGKILL');
  await tracker.start();
  t.regex(await tracker.sql('select text from comments'), /Hello/);
  t.deepEqual(await tracker.stop('SIGINT'), [0, null]);
});

postgresTest.serial('on PostgreSQL, the same holds for SQL from another connection', async (t) => {
  const postgres = await startPostgres();
  t.teardown(() => postgres.stop());
  const tracker = await startTracker(t, { DATABASE_URL: postgres.url });
  await checkTracker(t, tracker, (text) => queryOnce(postgres.url, text));

  await postgres.stop();
  await postgres.start();
  await until(async () => (await tracker.sql('select text from comments')).includes('Hello'));
  t.deepEqual(await tracker.stop(), [0, null]);
});
