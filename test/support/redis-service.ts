// Imitates a hosted service that differs from Redis, with a proxy in front of a real one.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { ExecutionContext } from 'ava';
import { FrameReader } from '../../lib/redis/frames.js';

export interface ServiceRules {
  /** Lua that gives an error's text if the service refuses `command` and `key` inside a script. */
  readonly refusalInScript?: string;
  /** Changes the text of replies. It must keep their length. */
  readonly editReplies?: (text: string) => string;
}

export const NO_TIME_IN_SCRIPTS: ServiceRules = {
  refusalInScript: `command == 'TIME' and 'ERR This Redis command is not allowed from script'`,
};
export const NO_UNDECLARED_KEYS: ServiceRules = {
  refusalInScript: `key and not command:find('PUB') and key ~= KEYS[1] and 'ERR script tried accessing undeclared key'`,
};
export const NO_RUN_ID: ServiceRules = { editReplies: (text) => text.replace('\nrun_id:', '\nxxx_id:') };

/** `version` is a major and a minor digit, such as `6.0`. */
export function reportingVersion(version: string): ServiceRules {
  return { editReplies: (text) => text.replace(/redis_version:\d\.\d/, `redis_version:${version}`) };
}

function restrict(script: string, refusal: string) {
  return `
    local real = redis
    local function guarded(run, fail)
      return function(command, key, ...)
        local text = ${refusal}
        if text then return fail(text) end
        if key == nil then return run(command) end
        return run(command, key, ...)
      end
    end
    local redis = setmetatable(
      { call = guarded(real.call, error), pcall = guarded(real.pcall, real.error_reply) }, { __index = real })
    ${script}`;
}

export async function startService(t: ExecutionContext, redisPort: number, rules: ServiceRules = {}) {
  const { refusalInScript, editReplies = (text) => text } = rules;
  const sockets = new Set<Socket>();
  /** The first two words of each command that a client has sent. */
  const commands: string[][] = [];

  const server = createServer((client) => {
    const redis = connect(redisPort, '127.0.0.1');
    const reader = new FrameReader((frame) => {
      const words = (frame as Buffer[]).map((word) => word.toString('latin1'));
      commands.push(words.slice(0, 2).map((word) => word.toLowerCase()));
      if (refusalInScript && words[0] === 'eval') words[1] = restrict(words[1], refusalInScript);
      const encoded = words.map((word) => `$${word.length}\r\n${word}\r\n`);
      redis.write(`*${words.length}\r\n${encoded.join('')}`, 'latin1');
    });
    client.on('data', (chunk: Buffer) => reader.push(chunk));
    redis.on('data', (chunk: Buffer) => client.write(editReplies(chunk.toString('latin1')), 'latin1'));
    for (const [socket, peer] of [
      [client, redis],
      [redis, client],
    ]) {
      sockets.add(socket.setNoDelay(true));
      // An error is followed by 'close'.
      socket.on('error', () => {}).on('close', () => peer.destroy());
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const cut = () => sockets.forEach((socket) => socket.destroy());
  t.teardown(() => {
    cut();
    server.close();
  });
  const { port } = server.address() as AddressInfo;
  return { port, url: `redis://127.0.0.1:${port}`, commands, cut };
}
