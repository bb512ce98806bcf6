import DataLoader from 'dataloader';
import { findUsers } from '../db.js';
import { sessionName } from './session.js';

export async function createContext({ request }) {
  const loaders = { users: new DataLoader(findUsers) };
  const name = await sessionName(request);
  return { loaders, user: name ? await loaders.users.load(name) : null };
}
