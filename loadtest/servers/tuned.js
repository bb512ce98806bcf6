// The fastest that existing parts make: graphql-ws on uWebSockets.js, cached graphql-jit, a minimal
// pub/sub and an HTTP handler with no negotiation or checks.
import { GraphQLError, parse, validate } from 'graphql';
import { compileQuery } from 'graphql-jit';
import { makeBehavior } from 'graphql-ws/use/uWebSockets';
import { jwtVerify } from 'jose';
import uWS from 'uWebSockets.js';
import { ROLE, defineApp, loaderContext, toPeerSchema } from '../app/schema.js';
import { createMinimalPubSub } from './parts/pubsub.js';
import { barePost, listen, stringify } from './parts/uws.js';

const requireRole = (resolve) => (parent, args, context) => {
  if (!context.user?.roles.includes(ROLE)) throw new GraphQLError('Not authorized');
  return resolve(parent, args, context);
};

/** Checks the role when subscribing and again for each event, as `@authorize` does. */
function guard(field, secret) {
  field.subscribe = requireRole(field.subscribe);
  field.resolve = requireRole((event) => event.guarded);
  const key = Buffer.from(secret);
  return async ({ connectionParams, extra }) => {
    extra.user = (await jwtVerify(connectionParams.token, key)).payload;
  };
}

export async function start({ secret, loaders }) {
  const pubsub = createMinimalPubSub();
  const definition = defineApp({ listen: pubsub.subscribe, guarded: Boolean(secret) });
  const onConnect = secret && guard(definition.resolvers.Subscription.guarded, secret);
  const schema = toPeerSchema(definition);

  const plans = new Map();
  function planFor({ query, operationName }) {
    let plan = plans.get(query);
    if (!plan) {
      const document = parse(query);
      const [error] = validate(schema, document);
      if (error) throw error;
      plans.set(query, (plan = { document, compiled: compileQuery(schema, document, operationName) }));
    }
    return plan;
  }

  const behavior = makeBehavior({
    onConnect,
    onSubscribe({ extra }, _, params) {
      const { document, compiled } = planFor(params);
      return {
        schema,
        document,
        compiled,
        variableValues: params.variables,
        contextValue: { user: extra.user },
      };
    },
    execute: (args) => args.compiled.query(undefined, args.contextValue, args.variableValues),
    subscribe: (args) => args.compiled.subscribe(undefined, args.contextValue, args.variableValues),
  });
  const post = barePost((params) =>
    stringify(planFor(params).compiled.query(undefined, loaders ? loaderContext() : {}, params.variables)),
  );
  const app = uWS.App().ws('/graphql', behavior).post('/graphql', post);
  return { port: await listen(app), publish: pubsub.publish };
}
