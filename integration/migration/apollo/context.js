import DataLoader from 'dataloader';
import { findUsers } from '../db.js';

export async function createContext({ req }) {
  const loaders = { users: new DataLoader(findUsers) };
  const { session } = req;
  return { req, session, loaders, user: session.name ? await loaders.users.load(session.name) : null };
}
