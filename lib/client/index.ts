export { createClient } from './client.js';
export type { Client, ClientOptions, SubscribePayload, Token } from './options.js';
