import { type ResponsePath, TypeNameMetaFieldDef } from 'graphql';
import { argumentSources, coerceArguments } from './arguments.js';
import { markHandled } from './dropped.js';
import { type Execution, getAsyncHelpers, getSignal, resolveInfo } from './execution.js';
import { FieldError, type Path } from './field-error.js';
import { canGenerateCode, runGenerated } from './generated-code.js';
import { ARGS_ARE_BARE, IS_V17 } from './graphql-version.js';
import type { Compiled, FieldPlan, Plan, Selection, Shape } from './plan.js';

/** Something threw inside a value that began at byte `from` and open part `first`. */
type Fail = (
  x: Execution,
  shape: Shape,
  error: unknown,
  path: ResponsePath,
  from: number,
  first: number,
) => void;

/** What generated code leaves to the interpreter. */
interface Fallback {
  complete(x: Execution, shape: Shape, value: unknown, path: ResponsePath): void;
  readonly failObject: Fail;
  readonly failPosition: Fail;
}

// V8 does not optimize a huge function, and compiling one would hold the event loop.
const MAX_FIELDS_PER_SELECTION = 100;
const MAX_FIELDS_PER_PLAN = 1000;
const MAX_INLINE_TEXT = 64;
const BYTES_PER_FIELD = 4000;
const NO_PROPERTIES: unknown = Object.freeze(Object.create(null));

/**
 * Turns a selection into a function that resolves its fields and writes them. Returns null where the
 * interpreter should go on: the selection is too large, or the runtime forbids code generation.
 */
export function compile(selection: Selection, fallback: Fallback): Compiled | null {
  const { plan, fields } = selection;
  if (!canGenerateCode() || fields.length > MAX_FIELDS_PER_SELECTION) return null;
  if (plan.compiledFields + fields.length > MAX_FIELDS_PER_PLAN) return null;
  const compiled = new Generator(fallback, plan).generate(selection);
  if (compiled === null) return null;
  plan.compiledFields += fields.length;
  plan.source.grew(fields.length * BYTES_PER_FIELD);
  return compiled;
}

/** A client's text enters the code only through `reference` or as numbers. Names in it are the schema's. */
class Generator {
  readonly #references: unknown[] = [];
  readonly #lines: string[] = [];
  /** Constant text that is yet to be written; neighbours are written as one. */
  #text = '';

  constructor(
    private readonly fallback: Fallback,
    private readonly plan: Plan,
  ) {}

  generate({ fields, type }: Selection): Compiled | null {
    if (this.plan.isLive) this.#lines.push(`x.recorder?.record(${quote(type.name)}, source, parent);`);
    for (const field of fields) this.#field(field);
    this.#text += fields.length > 0 ? '}' : '{}';
    this.#flushText();
    const none = this.#reference(NO_PROPERTIES);
    const position = this.#position();
    const list = this.#list();
    const code = `const [${this.#references.map((_, index) => `r${index}`).join()}] = references;
      function fields(x, source, parent) {
        const writer = x.writer;
        const object = (typeof source === 'object' && source !== null) || typeof source === 'function' ? source : ${none};
        let value, args, tree, nodes, at, view;
        ${this.#lines.join('\n')}
      }
      ${position}
      ${list}
      return { fields, position, list };`;
    return runGenerated<Compiled>(code, this.#references);
  }

  /** A value that throws when it is looked at is unusual too: the interpreter looks again, and reports it. */
  #position(): string {
    return `function position(x, shape, value, path) {
      let usual = false;
      try {
        usual = typeof value === 'object' && value !== null && typeof value.then !== 'function' &&
          !(value instanceof Error) && !(value instanceof ${this.#reference(FieldError)});
      } catch {}
      if (!usual) return ${this.#reference(this.fallback.complete)}(x, shape, value, path);
      const from = x.writer.length, first = x.open.length;
      try { fields(x, value, path); } catch (error) {
        return ${this.#reference(this.fallback.failObject)}(x, shape, error, path, from, first);
      }
      if (x.open.length !== first && shape.catches) x.enclose(first, from, path, true);
    }`;
  }

  /** The same for a list of such positions. */
  #list(): string {
    return `function list(x, shape, items, path) {
      let usual = false;
      try { usual = Array.isArray(items) && typeof items.then !== 'function' && !(items instanceof Error); } catch {}
      if (!usual) return ${this.#reference(this.fallback.complete)}(x, shape, items, path);
      const { writer } = x, from = writer.length, first = x.open.length, { item } = shape;
      writer.byte(0x5b);
      try {
        for (let i = 0; i < items.length; i++) {
          if (i > 0) writer.byte(0x2c);
          position(x, item, items[i], { prev: path, key: i, typename: undefined });
          if (writer.length > x.nextCheck) x.checkSize();
        }
      } catch (error) {
        try { ${this.#reference(markHandled)}(items); } catch {}
        return ${this.#reference(this.fallback.failPosition)}(x, shape, error, path, from, first);
      }
      writer.byte(0x5d);
      if (x.open.length !== first && shape.catches) x.enclose(first, from, path, true);
    }`;
  }

  #reference(value: unknown): string {
    const known = this.#references.indexOf(value);
    return `r${known >= 0 ? known : this.#references.push(value) - 1}`;
  }

  #field(field: FieldPlan): void {
    this.#text += field.label;
    if (field.definition === TypeNameMetaFieldDef && field.shape.tryWrite) {
      this.#text += `"${field.parentType.name}"`;
      return;
    }
    this.#flushText();
    const newPath = `{ prev: parent, key: ${this.#reference(field.key)}, typename: ${quote(field.parentType.name)} }`;
    const failure = `new ${this.#reference(FieldError)}(error, ${this.#reference(field.nodes)}, ${newPath})`;
    const { tryWrite, kind, nonNull } = field.shape;
    const shape = this.#reference(field.shape);
    const general = this.#reference(this.fallback.complete);
    const complete = kind === 'object' || kind === 'list' ? `(${shape}.compiled ?? ${general})` : general;
    const isNamed = this.plan.mayBeShared && field.resolve !== undefined;
    const leaveOpen = (): string =>
      `if (x.holeWriter) x.holeWriter.write(x, ${this.#reference(field)}, source, parent); else {`;
    this.#lines.push(
      field.isPerViewer ? leaveOpen() : '',
      isNamed ? `x.resolving = ${this.#reference(field)};` : '',
      `try { ${this.#resolve(field, newPath)} } catch (error) { value = ${failure}; }`,
      isNamed ? 'x.resolving = undefined;' : '',
      tryWrite
        ? `if (!${this.#reference(tryWrite)}(x, value))${nonNull ? '' : ` if (value === null) { ${this.#store('null')} } else`}`
        : '',
      `${complete}(x, ${shape}, value, ${newPath});`,
      field.isPerViewer ? '}' : '',
    );
  }

  #resolve(field: FieldPlan, newPath: string): string {
    const info = `${this.#reference(resolveInfo)}(x, ${this.#reference(field)}, ${newPath})`;
    const setArgs = this.#arguments(field);
    if (field.resolve) {
      const resolve = this.#reference(field.resolve);
      if (field.resolveWithoutInfo) return `${setArgs} value = ${resolve}(source, args, x.context);`;
      const slow = `${this.#reference(callResolver)}(x, ${this.#reference(field)}, source, args, parent)`;
      const quick = `${resolve}(source, args, x.context, ${this.#info(field, newPath)})`;
      return `${setArgs} nodes = (tree ??= x.tree).nodes?.[${field.number}];
        value = nodes === undefined ? ${slow} : ${quick};`;
    }
    const read = `value = object[${quote(field.definition.name)}];`;
    const call = `value = Reflect.apply(value, source, [args, x.context, ${info}]);`;
    // Arguments can be at fault, so they are coerced even for a property that takes none.
    if (field.definition.args.length > 0)
      return `${setArgs} ${read} if (typeof value === 'function') ${call}`;
    return `${read} if (typeof value === 'function') { ${setArgs} ${call} }`;
  }

  /** What `resolveInfo` makes, as a literal: V8 leaves that out where it sees that a resolver has no use for it. */
  #info({ definition, parentType }: FieldPlan, path: string): string {
    const helpers = (): string =>
      `getAbortSignal: ${this.#reference(getSignal)}.bind(x), getAsyncHelpers: ${this.#reference(getAsyncHelpers)}`;
    return `{ fieldName: ${quote(definition.name)}, fieldNodes: nodes, returnType: ${this.#reference(definition.type)},
      parentType: ${this.#reference(parentType)}, path: ${path}, schema: ${this.#reference(this.plan.source.schema)},
      fragments: tree.fragments, rootValue: x.rootValue, operation: tree.operation,
      variableValues: x.variables.native, ${IS_V17 ? helpers() : ''} }`;
  }

  /** Code that sets `args` to a new object, since a resolver may change the one it gets. */
  #arguments(field: FieldPlan): string {
    const general = `args = ${this.#reference(coerceArguments)}(x, ${this.#reference(field)});`;
    const sources = argumentSources(field);
    if (!sources) return general;
    const given: string[] = [];
    const properties = sources.map((source) => {
      if ('constant' in source) return `${quote(source.name)}: ${this.#constant(source.constant)}`;
      const variable = this.#reference(source.variable);
      const value = `x.variables.values[${variable}]`;
      given.push(
        `Object.hasOwn(x.variables.values, ${variable})`,
        `${value} ${source.required ? '!= null' : '!== undefined'}`,
      );
      return `${quote(source.name)}: ${value}`;
    });
    const direct = `args = { ${ARGS_ARE_BARE ? '__proto__: null,' : ''} ${properties.join()} };`;
    return given.length > 0 ? `if (${given.join(' && ')}) ${direct} else ${general}` : direct;
  }

  /** Never shared with another reference, as 0 and -0 would be. */
  #constant(value: unknown): string {
    return `r${this.#references.push(value) - 1}`;
  }

  #flushText(): void {
    this.#lines.push(this.#store(this.#text));
    this.#text = '';
  }

  /** Stores constant text eight bytes at a time, as doubles. Printable ASCII never spells a NaN, so no bit is lost. */
  #store(text: string): string {
    if (text.length > MAX_INLINE_TEXT) return `writer.ascii(${this.#reference(text)});`;
    const padded = Buffer.alloc(Math.ceil(text.length / 8) * 8);
    padded.write(text, 'latin1');
    // V8 inlines only so many calls in one function, and those are better spent on resolvers and values.
    let code = `at = writer.length; if (at + ${padded.length} > writer.capacity) writer.reserve(${padded.length}); view = writer.view;`;
    for (let i = 0; i < padded.length; i += 8)
      code += `view.setFloat64(at + ${i}, ${padded.readDoubleLE(i)}, true);`;
    return `${code} writer.length = at + ${text.length};`;
  }
}

/** Generated code calls each resolver in one place, since V8 inlines only so much into one function. */
function callResolver(x: Execution, field: FieldPlan, source: unknown, args: object, parent: Path): unknown {
  const { resolve, key, parentType } = field;
  const path = { prev: parent, key, typename: parentType.name };
  return resolve?.(source, args, x.context, resolveInfo(x, field, path));
}

/** A name from the schema, which graphql-js has checked to be letters, digits and underscores. */
function quote(name: string): string {
  return `"${name}"`;
}
