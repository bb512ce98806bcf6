import { startSentry } from './app.js';
import { testUsers } from './users.js';

testUsers(startSentry());
