import { integer, pgTable, text } from 'drizzle-orm/pg-core';

export const issues = pgTable('issues', { id: integer('id').primaryKey(), title: text('title').notNull() });
