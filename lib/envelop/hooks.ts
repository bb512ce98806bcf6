import { isRecord } from '../../protocol/request-params.js';

/** Those of envelop itself, and Yoga's `onDispose`. */
const HONOURED_HOOKS = [
  'onPluginInit',
  'onSchemaChange',
  'onEnveloped',
  'onParse',
  'onValidate',
  'onContextBuilding',
  'onExecute',
  'onSubscribe',
  'onDispose',
];
const HONOURED_PHASES = ['init', 'parse', 'validate', 'context', 'execute', 'subscribe'];
/** The hooks of Yoga and of envelop 2 begin with `on`. The others are Molinillo's own and Apollo Server's. */
const HOOK_NAME = /^(on[A-Z]|(execute|subscribe|requestDidStart|serverWillStart)$)/;

/** The plugins without the empty places. Throws for a hook that would never be called, since it may be a guard. */
export function checkPlugins(plugins: unknown): object[] {
  if (!Array.isArray(plugins)) throw new TypeError('envelop() takes an array of plugins.');
  plugins.forEach((plugin: unknown, index) => {
    if (plugin) checkPlugin(plugin, `The plugin at index ${index}`);
  });
  return plugins.filter(Boolean) as object[];
}

export function checkPlugin(plugin: unknown, subject: string): void {
  if (!isRecord(plugin) || 'then' in plugin)
    throw new TypeError(`envelop(): ${subject} must be an object with hooks.`);
  const hooks = functionsOf(plugin).filter((name) => HOOK_NAME.test(name) && !HONOURED_HOOKS.includes(name));
  const phases = isRecord(plugin.instrumentation) ? functionsOf(plugin.instrumentation) : [];
  for (const phase of phases) if (!HONOURED_PHASES.includes(phase)) hooks.push(`instrumentation.${phase}`);
  if (hooks.length === 0) return;
  throw new TypeError(
    `envelop(): ${subject} has hooks that Molinillo cannot call: ${hooks.join(', ')}. ` +
      "For one of Yoga's plugins, use its @envelop package, an option or an interceptor; see docs/plugins.md.",
  );
}

/** The names of an object's functions, and of its classes' methods. */
function functionsOf(object: Record<string, unknown>): string[] {
  const names = new Set<string>();
  for (let owner = object; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const name of Object.getOwnPropertyNames(owner)) names.add(name);
  }
  return [...names].filter((name) => !(name in Object.prototype) && typeof object[name] === 'function');
}
