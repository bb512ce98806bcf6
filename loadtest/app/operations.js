import { graphql } from 'graphql';
import { messageAt } from './data.js';
import { loaderContext, toPeerSchema } from './schema.js';

const request = (operationName, rest, variables) => ({
  query: `query ${operationName}${rest}`,
  operationName,
  variables,
});

const catalogue = (first) =>
  request(
    'Catalogue',
    `($first: Int!) { products(first: $first) {
      id name description price stock available reviews { id stars body helpful } } }`,
    { first },
  );

const articles = (script) =>
  request('Articles', '($script: Script!) { articles(script: $script) { id body } }', { script });

/** Each query is a list of requests, which the load sends in turn. */
export const queries = {
  small: Array.from({ length: 16 }, (_, id) =>
    request('Product', '($id: ID!) { product(id: $id) { id name description price stock available tags } }', {
      id: String(id),
    }),
  ),
  large: [catalogue(100)],
  huge: [catalogue(1000)],
  resolved: [
    request(
      'Orders',
      `($first: Int!) { orders(first: $first) {
        id status note placedAt total units gift
        address { city latitude longitude } customer { id name email rating } } }`,
      { first: 200 },
    ),
  ],
  loader: [
    request('Makers', '($first: Int!) { products(first: $first) { id name maker { id name verified } } }', {
      first: 100,
    }),
  ],
  ascii: [articles('ASCII')],
  unicode: [articles('UNICODE')],
};

const schema = toPeerSchema();

/** The right answer to a request, as graphql-js gives it. */
export async function answerTo({ query, variables }) {
  const result = await graphql({
    schema,
    source: query,
    variableValues: variables,
    contextValue: loaderContext(),
  });
  if (result.errors) throw result.errors[0];
  return JSON.stringify(result);
}

export const subscriptionTo = (field) => ({
  query: `subscription Room($room: ID!) { ${field}(room: $room) { id sequence text sentAt author { id name verified } } }`,
  operationName: 'Room',
  variables: { room: field },
});

export const eventAt = (field, sequence) => ({ [field]: messageAt(sequence) });

/** The subscription selects every field of an event in its order, so the event is its own answer. */
export const answerToEvent = (event) => JSON.stringify({ data: event });

export const ID_LENGTH = 36;

/** Shaped like the UUIDs that the stock client sends. */
export const operationId = (number) => `00000000-0000-4000-8000-${String(number).padStart(12, '0')}`;
