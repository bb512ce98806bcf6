import type { HttpEndpoint, RequestHead } from './port.js';

export function asksForHealth({ healthPaths }: HttpEndpoint, { method, path }: RequestHead): boolean {
  return (method === 'GET' || method === 'HEAD') && healthPaths.includes(path);
}
