// The cost of a document seen for the first time: parse, validate and execute, with no cache to fill.
import { execute, parse, validate } from 'graphql';
import uWS from 'uWebSockets.js';
import { toPeerSchema } from '../app/schema.js';
import { barePost, listen, stringify } from './parts/uws.js';

export async function start() {
  const schema = toPeerSchema();
  const post = barePost(({ query, operationName, variables }) => {
    const document = parse(query);
    const errors = validate(schema, document);
    if (errors.length > 0) return stringify({ errors });
    return stringify(execute({ schema, document, operationName, variableValues: variables }));
  });
  return { port: await listen(uWS.App().post('/graphql', post)) };
}
