import { GraphQLError } from 'graphql';

const UNKNOWN_DIRECTIVE = /^Unknown directive "@(defer|stream|live)"\./;

/** Adds the option's name to the error for a directive that the server has only when that option is on. */
export function namingTheOption(error: GraphQLError): GraphQLError {
  const unknown = UNKNOWN_DIRECTIVE.exec(error.message);
  if (!unknown) return error;
  const [message, directive] = unknown;
  const option = directive === 'live' ? 'live' : 'incremental';
  return new GraphQLError(`${message} The server's "${option}" option is off.`, { nodes: error.nodes });
}
