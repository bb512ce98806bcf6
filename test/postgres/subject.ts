import type { TestFn } from 'ava';
import { postgresBroker } from '../../lib/postgres/index.js';
import type { BrokerUnderTest } from '../broker/conformance.js';
import { newSchemaName } from '../support/postgres.js';

/** Each test gets a schema of its own. They run in turn, since migrations wait for each other. */
export function postgresSubject(
  name: string,
  test: TestFn,
  db: () => Parameters<typeof postgresBroker>[0],
): BrokerUnderTest {
  const serial = (...args: Parameters<TestFn['serial']>) => test.serial(...args);
  return {
    name,
    test: Object.assign(serial, { serial }) as unknown as TestFn,
    createStore() {
      const schema = newSchemaName();
      return () => postgresBroker(db(), { schema });
    },
    joinsNodes: true,
    hasExactByteCap: false,
  };
}
