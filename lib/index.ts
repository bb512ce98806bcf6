export { serializeResult, type SerializeOptions } from '../protocol/result.js';
export { ConnectionStatus } from './api/connection-status.js';
export type { BaseContext, ExecutionInfo, HttpContext, SocketSession } from './api/context.js';
export type {
  IHttpRequestInterceptor,
  ISocketSessionInterceptor,
  RequestBuilder,
} from './api/interceptors.js';
export type { Limits } from './api/limits.js';
export type { LiveContext, LiveExecutionDiagnostics, LiveOptions } from './api/live.js';
export type { Resolvers, ServerOptions } from './api/options.js';
export type { Plugin } from './api/plugins.js';
export type { ListenOptions, LocalRequest, Server, ServerStats } from './api/server.js';
export type { JwtOptions } from './auth/jwt-options.js';
export { jwt } from './auth/jwt.js';
export type { Policy, PolicyInput } from './auth/rules.js';
export type { Authenticate, User } from './auth/user.js';
export type { OperationDiagnostics } from './pipeline/diagnostics.js';
export type { Broker, BrokerHost, HistoryLimits, TopicHead, TopicListener } from './broker/broker.js';
export type { Member } from './pubsub/presence/member.js';
export type { PresenceOptions } from './pubsub/presence/start.js';
export type { PublishOptions, Transaction } from './pubsub/transaction.js';
export { createPubSub, type PubSub, type PubSubOptions, type TopicSource } from './pubsub/pubsub.js';
export { directiveTypeDefs } from './schema/directives.js';
export { createServer } from './server.js';
export type { Logger } from './support/logger.js';
