import type { Redis } from 'ioredis';

/**
 * Keeps the arguments of a client's scripts, which hold topics, events and users' ids, out of traces. Instrumentation
 * wraps `sendCommand` on the prototype and records `command.args`, so each script is encoded and emptied before that.
 */
export function hideScriptArguments(client: Redis): void {
  const prototype = Object.getPrototypeOf(client) as Redis;
  client.sendCommand = (command, stream) => {
    if (command.name === 'eval' || command.name === 'evalsha') {
      const encoded = command.toWritable(client.stream);
      command.toWritable = () => encoded;
      command.args = [];
    }
    return prototype.sendCommand.call(client, command, stream);
  };
}
