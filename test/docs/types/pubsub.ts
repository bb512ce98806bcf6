import { Redis } from 'ioredis';
import { type BaseContext, createPubSub, createServer, type TopicSource, type User } from 'molinillo';
import { redisBroker } from 'molinillo/redis';
import { fits, typeOf } from './expect.js';

declare const typeDefs: string;

interface Message {
  text: string;
  language: string;
}
interface Topics {
  count: number;
  [room: `room:${string}`]: Message;
}

const pubsub = createPubSub<Topics>({
  broker: redisBroker(new Redis(), { prefix: 'chat' }),
  history: { size: 10 },
});
await pubsub.publish('count', 1);
await pubsub.publish(`room:${typeDefs}`, { text: 'hello', language: 'en' });
for await (const message of pubsub.subscribe('room:a')) typeOf(message).is<Message>(true);
fits<'other', Parameters<typeof pubsub.publish>[0]>(false);
fits<string, Parameters<typeof pubsub.publish<'count'>>[1]>(false);

pubsub.subscribe('count', {
  filter(count, { user }) {
    typeOf(count).is<number>(true);
    typeOf(user).is<User | null>(true);
    return true;
  },
});

type Context = BaseContext & { language: string };
createServer({
  typeDefs,
  pubsub,
  context: () => ({ language: 'en' }),
  resolvers: {
    Subscription: {
      said: {
        subscribe: (_, { room }) =>
          pubsub.subscribe(`room:${room}`, {
            filter: async (message, { language }: Context) => message.language === language,
          }),
      },
    },
  },
});

// A declared source holds its snapshot to the type of the events.
export const counted = (): TopicSource<number> => pubsub.subscribe('count', { snapshot: async () => 0 });
// @ts-expect-error -- the snapshot is no number
export const miscounted = (): TopicSource<number> => pubsub.subscribe('count', { snapshot: async () => '0' });

// Inside a resolver too, and without a map, the context is not `any`.
createServer({
  typeDefs,
  resolvers: {
    Subscription: {
      said: {
        subscribe: () =>
          createPubSub().subscribe('said', {
            filter: (_, context) => (typeOf(context).is<BaseContext>(true), true),
            snapshot: (context) => typeOf(context).is<BaseContext>(true),
          }),
      },
    },
  },
});

// Without a map, any topic carries anything.
await createPubSub({ broker: redisBroker('redis://127.0.0.1') }).publish('anything', { at: new Date() });
