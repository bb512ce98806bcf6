import { CompiledQuery } from 'kysely';

export function rename(db, pubsub, id, title) {
  return db.transaction().execute(async (tx) => {
    const transaction = (text, values) => tx.executeQuery(CompiledQuery.raw(text, values));
    await pubsub.publish('renamed', { id, title }, { transaction });
    await tx.updateTable('issues').set({ title }).where('id', '=', id).execute();
  });
}
