import { eq, sql } from 'drizzle-orm';
import { issues } from './tables.js';

export function rename(db, pubsub, id, title) {
  return db.transaction(async (tx) => {
    // Drizzle takes the text between the values, as a tagged template gives it.
    const transaction = (text, values) => tx.execute(sql(text.split(/\$\d/), ...values));
    await pubsub.publish('renamed', { id, title }, { transaction });
    await tx.update(issues).set({ title }).where(eq(issues.id, id));
  });
}
