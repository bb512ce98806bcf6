import { GraphQLError } from 'graphql';
import { MessageType } from 'graphql-ws';
import { Close } from '../../protocol/close-codes.js';
import { isRecord, type RequestParams } from '../../protocol/request-params.js';
import type { FailureStage } from '../../protocol/socket-formats.js';
import { type MessagePayload, readMessage } from '../../protocol/socket-messages.js';
import { WireError } from '../../protocol/wire-error.js';
import { findToken } from '../auth/tokens.js';
import { limitError } from '../document/limits.js';
import { detached } from '../support/detached.js';
import { Refusal } from '../support/error-codes.js';
import { andThen, attempt, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import type { Connection } from './connection.js';
import { SocketOperation } from './socket-operation.js';
import type { SocketTools } from './tools.js';

/** Pings and pongs whose hooks have yet to settle. */
const MAX_PENDING_HOOKS = 100;

/** The socket loop: does what one message of the client's asks for. Never throws. */
export function receive(
  tools: SocketTools,
  connection: Connection,
  bytes: Uint8Array,
  isBinary: boolean,
  act = actOnMessage,
): void {
  const { limits } = tools;
  if (bytes.length > limits.maxRequestBytes) {
    return connection.close(
      Close.MessageTooBig,
      limitError(limits, 'maxRequestBytes', 'The message is larger than').message,
    );
  }
  try {
    act(tools, connection, bytes, isBinary);
  } catch (error) {
    if (error instanceof WireError) connection.close(Close.BadRequest, error.message);
    else connection.crash(error);
  }
}

function actOnMessage(
  tools: SocketTools,
  connection: Connection,
  bytes: Uint8Array,
  isBinary: boolean,
): void {
  const message = readMessage(bytes, isBinary, connection.format, tools.limits);
  switch (message.type) {
    case MessageType.Subscribe:
      return subscribe(tools, connection, message.id, message.params);
    case MessageType.Complete:
      return complete(connection, message.id);
    case MessageType.ConnectionInit:
      return initialize(connection, message.payload);
    case MessageType.Ping:
      return whileFewArePending(connection, () => ping(tools, connection, message.payload));
    case MessageType.Pong:
      return whileFewArePending(connection, () =>
        connection.notify((interceptor) => interceptor.onPong?.(connection.session, message.payload)),
      );
  }
}

function initialize(connection: Connection, payload: MessagePayload): void {
  if (connection.stage === 'opened') shakeHands(connection, payload);
  else connection.close(Close.TooManyInitialisationRequests, 'Too many initialisation requests');
}

/** Authenticates a `connection_init`, and acknowledges it or closes the socket. */
export function shakeHands(connection: Connection, payload: MessagePayload): void {
  connection.awaitHandshake(() =>
    attempt(
      () => andThen(connection.identity.connect(payload), (ackPayload) => connection.acknowledge(ackPayload)),
      (error) => {
        if (!(error instanceof GraphQLError)) return connection.crash(error);
        const later = error instanceof Refusal && error.status === 503;
        connection.close(later ? Close.TryAgainLater : Close.Forbidden, error.message);
      },
    ),
  );
}

export function subscribe(
  tools: SocketTools,
  connection: Connection,
  id: string,
  params: RequestParams | WireError,
  format = connection.format,
): void {
  const { operations } = connection;
  const { limits } = tools;
  if (connection.stage !== 'acknowledged') return connection.close(Close.Unauthorized, 'Unauthorized');
  if (operations.get(id))
    return connection.close(Close.SubscriberAlreadyExists, `Subscriber for ${id} already exists`);
  if (!connection.takesOperations()) return;

  /** Ends an operation that never reaches the pipeline. */
  function refuse(error: Error, stage: FailureStage): void {
    const { errors } = tools.errors.toFailure(error);
    for (const message of format.failureMessages(id, errors, stage)) connection.send(message);
    connection.reportComplete(id);
  }

  if (params instanceof WireError) return refuse(params, 'message');
  if (operations.size >= limits.maxOperationsPerSocket)
    return refuse(
      limitError(limits, 'maxOperationsPerSocket', 'The socket runs as many operations as'),
      'request',
    );
  const operation = new SocketOperation(tools, connection, id, params, format);
  operations.add(operation);
  tools.start(operation);
}

export function complete({ operations }: Connection, id: string): void {
  const operation = operations.get(id);
  if (operation === undefined) return;
  operation.muted = true;
  operation.cancel();
}

function ping(
  { authenticator }: SocketTools,
  connection: Connection,
  payload: MessagePayload,
): MaybePromise<void> {
  const pong = (answer: object | undefined): void =>
    connection.send({ type: MessageType.Pong, payload: answer });
  const token = authenticator.enabled ? findToken(payload) : undefined;
  if (token !== undefined) {
    if (connection.stage !== 'acknowledged')
      return pong({ error: 'The connection is not acknowledged yet.' });
    return andThen(
      detached(() => connection.identity.refresh(token)),
      pong,
    );
  }
  let answer: object | undefined;
  const asked = connection.notify((interceptor) =>
    andThen(interceptor.onPing?.(connection.session, payload), (part) => {
      if (isRecord(part)) answer = { ...answer, ...part };
    }),
  );
  return andThen(asked, () => pong(answer));
}

function whileFewArePending(connection: Connection, handle: () => MaybePromise<void>): void {
  if (connection.pendingHooks >= MAX_PENDING_HOOKS) {
    return connection.close(Close.TryAgainLater, 'Too many pings and pongs are waiting.');
  }
  const pending = handle();
  if (!isThenable(pending)) return;
  connection.pendingHooks++;
  pending.then(
    () => connection.pendingHooks--,
    (error: unknown) => connection.crash(error),
  );
}
