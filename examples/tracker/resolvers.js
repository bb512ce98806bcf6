// `dependsOn` names the rows that a list is made of. The keys are those of the `watch` calls in tables.sql.
import DataLoader from 'dataloader';
import { applyOnce, badInput, sql } from './database.js';

export const policies = {
  // A change to the user's memberships has their live queries admitted again, which ends those of a lost board.
  async member({ user, args, context }) {
    context.dependsOn(`Member:person=${user.id}`);
    const rows = await sql`select from members where board_id = ${args.board} and person = ${user.id}`;
    return rows.length > 0;
  },
};

/** Reads the stars of many issues and viewers in one statement. */
const stars = new DataLoader(
  async (wanted) => {
    const rows = await sql`
      select stars.person is not null as starred
      from unnest(${wanted.map(({ person }) => person)}::text[], ${wanted.map(({ issue }) => issue)}::text[])
        with ordinality as wanted (person, issue_id, position)
      left join stars using (person, issue_id)
      order by position`;
    return rows.map(({ starred }) => starred);
  },
  { cache: false },
);

/** Makes a resolver that runs `write` in a transaction, unless the same edit has been applied before. */
function edit(write) {
  return (_, args, { user }) => applyOnce(args.edit, (sql) => write(sql, args, user));
}

export const resolvers = (pubsub) => ({
  Query: {
    boards(_, __, { user, dependsOn }) {
      dependsOn(`Member:person=${user.id}`);
      return sql`select boards.* from boards join members on board_id = id where person = ${user.id} order by name, id`;
    },
    async board(_, { board }) {
      const [row] = await sql`select * from boards where id = ${board}`;
      return row;
    },
    comments(_, { board, issue }, { dependsOn }) {
      dependsOn(`Comment:issue_id=${issue}`);
      return sql`select * from comments where board_id = ${board} and issue_id = ${issue} order by created_at, id`;
    },
  },

  Board: {
    async members({ id }, _, { dependsOn }) {
      dependsOn(`Member:board_id=${id}`);
      const rows = await sql`select person from members where board_id = ${id} order by person`;
      return rows.map(({ person }) => person);
    },
    issues({ id }, _, { dependsOn }) {
      dependsOn(`Issue:board_id=${id}`, `Comment:board_id=${id}`);
      return sql`
        select *, (select count(*)::int from comments where board_id = ${id} and issue_id = issues.id) as "commentCount"
        from issues where board_id = ${id} order by number`;
    },
  },

  Issue: {
    starred({ id }, _, { user, dependsOn }) {
      dependsOn(`Star:person=${user.id}`);
      return stars.load({ person: user.id, issue: id });
    },
  },

  Comment: {
    createdAt: (comment) => comment.created_at.toISOString(),
  },

  Subscription: {
    viewers: {
      subscribe: (_, { board }, { user }) => pubsub.presence(`board:${board}`, { key: user.id }),
      resolve: (members) => members.map(({ key, state }) => ({ name: key, issue: state.issue })),
    },
  },

  Mutation: {
    view: (_, { board, issue = null }, { user }) => pubsub.setPresence(`board:${board}`, user.id, { issue }),

    signIn: edit(async (sql, _, user) => {
      const added = await sql`insert into people values (${user.id}) on conflict do nothing returning name`;
      if (added.length > 0)
        await sql`insert into members select id, ${user.id} from boards where open_to_newcomers`;
    }),
    addBoard: edit(async (sql, { id, name }, user) => {
      await sql`insert into boards (id, name) values (${id}, ${name})`;
      await sql`insert into members values (${id}, ${user.id})`;
    }),
    addMember: edit(async (sql, { board, name }) => {
      await sql`insert into members values (${board}, ${name}) on conflict do nothing`;
    }),
    removeMember: edit(async (sql, { board, name }, user) => {
      if (name === user.id) throw badInput('Only another member can remove you.');
      await sql`delete from members where board_id = ${board} and person = ${name}`;
    }),

    addIssue: edit(async (sql, { board, id, title }) => {
      await sql`insert into issues (id, board_id, title) values (${id}, ${board}, ${title})`;
    }),
    editIssue: edit(async (sql, { board, id, title, description, status }) => {
      const changed = await sql`
        update issues set
          title = coalesce(${title}, title),
          description = coalesce(${description}, description),
          status = coalesce(${status}, status)
        where board_id = ${board} and id = ${id} returning id`;
      if (changed.length === 0) throw badInput('That issue is no longer on the board.');
    }),
    deleteIssue: edit(async (sql, { board, id }) => {
      await sql`delete from issues where board_id = ${board} and id = ${id}`;
    }),
    star: edit(async (sql, { board, id, starred }, user) => {
      if (starred) {
        await sql`
          insert into stars select ${user.id}, id from issues where board_id = ${board} and id = ${id}
          on conflict do nothing`;
      } else {
        await sql`delete from stars where person = ${user.id} and issue_id = ${id}`;
      }
    }),
    addComment: edit(async (sql, { board, issue, id, text }, user) => {
      await sql`insert into comments values (${id}, ${board}, ${issue}, ${user.id}, ${text})`;
    }),
  },
});
