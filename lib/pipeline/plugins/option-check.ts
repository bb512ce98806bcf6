import { isRecord } from '../../../protocol/request-params.js';
import { aFunction, type Check, optionError } from '../../support/option-checks.js';
import { isInstance } from '../context-instance.js';

const APOLLO_HOOKS = ['requestDidStart', 'serverWillStart'];
const ENVELOP_HOOKS = [
  'onPluginInit',
  'onSchemaChange',
  'onParse',
  'onValidate',
  'onContextBuilding',
  'onExecute',
  'onSubscribe',
];

/** A plugin for another server would silently guard nothing, and so would a misspelt hook. */
export const aPlugin: Check = (value, name) => {
  if (!isRecord(value)) throw optionError(name, 'must be an object with "execute" or "subscribe"');
  const hooks = ['execute', 'subscribe'];
  for (const hook of hooks) if (value[hook] !== undefined) aFunction(value[hook], `${name}.${hook}`);
  const apolloHook = APOLLO_HOOKS.find((hook) => hook in value);
  if (apolloHook)
    throw optionError(
      `${name}.${apolloHook}`,
      'is a hook of Apollo Server; use apollo() of molinillo/apollo',
    );
  const envelopHook = ENVELOP_HOOKS.find((hook) => hook in value);
  if (envelopHook)
    throw optionError(`${name}.${envelopHook}`, 'is a hook of envelop; use envelop() of molinillo/envelop');
  if (!hooks.some((hook) => value[hook])) throw optionError(name, 'must have "execute" or "subscribe"');
  // An instance of a class may have methods and callbacks of its own.
  if (isInstance(value)) return;
  const stray = Object.keys(value).find((key) => typeof value[key] === 'function' && !hooks.includes(key));
  if (stray) throw optionError(`${name}.${stray}`, 'is unknown; the hooks are execute, subscribe');
};
