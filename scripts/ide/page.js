// GraphiQL's page, which scripts/build-ide.js bundles.
/* global document, location */
import { GraphiQL } from 'graphiql';
import { buildClientSchema, getIntrospectionQuery, getOperationAST, parse } from 'graphql';
import { createClient } from 'graphql-ws/client';
import { meros } from 'meros/browser';
import { createElement } from 'react';
import { createRoot } from 'react-dom/client';
import { firstOperation } from './first-operation.js';

const endpoint = location.origin + location.pathname;

function fetcher(params, { headers = {} } = {}) {
  return isSubscription(params) ? subscribe(params, headers) : post(params, headers);
}

// GraphiQL offers a parsed document too, but that one lags behind the editor.
function isSubscription({ query, operationName }) {
  try {
    return getOperationAST(parse(query), operationName)?.operation === 'subscription';
  } catch {
    return false;
  }
}

async function post(params, edited) {
  const headers = new Headers({
    accept: 'application/graphql-response+json, application/json, multipart/mixed;deferSpec=20220824',
    'content-type': 'application/json',
  });
  for (const [name, value] of Object.entries(edited)) headers.set(name, value);
  const response = await fetch(endpoint, { method: 'POST', headers, body: JSON.stringify(params) });
  const type = response.headers.get('content-type') ?? '';
  if (type.startsWith('multipart/')) return partsOf(response);
  if (type.includes('json')) return response.json();
  return { errors: [{ message: response.status + ' ' + (await response.text()) }] };
}

async function* partsOf(response) {
  for await (const { body } of await meros(response)) yield body;
}

// Each subscription has its own socket, so that it starts with the headers as they now stand.
function subscribe(params, connectionParams) {
  const client = createClient({ url: endpoint.replace(/^http/, 'ws'), connectionParams, retryAttempts: 0 });
  return {
    subscribe: (observer) => ({
      unsubscribe: client.subscribe(params, {
        ...observer,
        error: (error) => observer.error(explain(error)),
      }),
    }),
  };
}

function explain(error) {
  if (error instanceof CloseEvent)
    return [{ message: 'The socket closed: ' + error.code + ' ' + error.reason }];
  return error instanceof Event ? [{ message: 'The socket could not connect.' }] : error;
}

// Where introspection is off or needs a token, there is no schema to go by.
post({ query: getIntrospectionQuery() }, {})
  .then(({ data }) => firstOperation(buildClientSchema(data)))
  .catch(() => '{\n  __typename\n}\n')
  .then((defaultQuery) =>
    createRoot(document.getElementById('graphiql')).render(
      createElement(GraphiQL, { fetcher, defaultQuery }),
    ),
  );
