import { type ResponsePath, TypeNameMetaFieldDef } from 'graphql';
import { argumentSources, coerceArguments } from './arguments.js';
import { type Execution, resolveInfo } from './execution.js';
import { FieldError, type Path } from './field-error.js';
import { ARGS_ARE_BARE } from './graphql-version.js';
import type { FieldPlan, Selection, Shape } from './plan.js';

export type Compiled = (x: Execution, source: unknown, path: Path) => void;
type Complete = (x: Execution, shape: Shape, value: unknown, path: ResponsePath) => void;

// V8 does not optimize a huge function, and compiling one would hold the event loop.
const MAX_FIELDS_PER_SELECTION = 100;
const MAX_FIELDS_PER_PLAN = 1000;
const MAX_INLINE_TEXT = 64;
const BYTES_PER_FIELD = 4000;
const NO_PROPERTIES: unknown = Object.freeze(Object.create(null));

let generationForbidden = false;

/**
 * Turns a selection into a function that resolves its fields and writes them. Returns null where the
 * interpreter should go on: the selection is too large, or the runtime forbids code generation.
 */
export function compile(selection: Selection, complete: Complete): Compiled | null {
  const { plan, fields } = selection;
  if (generationForbidden || fields.length > MAX_FIELDS_PER_SELECTION) return null;
  if (plan.compiledFields + fields.length > MAX_FIELDS_PER_PLAN) return null;
  try {
    const compiled = new Generator(complete).generate(selection);
    plan.compiledFields += fields.length;
    plan.source.grew(fields.length * BYTES_PER_FIELD);
    return compiled;
  } catch (error) {
    if (!(error instanceof EvalError)) throw error;
    generationForbidden = true;
    return null;
  }
}

/** A client's text enters the code only through `reference` or as numbers. Names in it are the schema's. */
class Generator {
  readonly #references: unknown[] = [];
  readonly #lines: string[] = [];
  /** Constant text that is yet to be written; neighbours are written as one. */
  #text = '';

  constructor(private readonly complete: Complete) {}

  generate({ fields }: Selection): Compiled {
    for (const field of fields) this.#field(field);
    this.#text += fields.length > 0 ? '}' : '{}';
    this.#flushText();
    const none = this.#reference(NO_PROPERTIES);
    const code = `'use strict';
      const [${this.#references.map((_, index) => `r${index}`).join()}] = references;
      return function selection(x, source, parent) {
        const writer = x.writer;
        const object = (typeof source === 'object' && source !== null) || typeof source === 'function' ? source : ${none};
        let value, path, args, at, view;
        ${this.#lines.join('\n')}
      };`;
    return new Function('references', code)(this.#references) as Compiled;
  }

  #reference(value: unknown): string {
    const known = this.#references.indexOf(value);
    return `r${known >= 0 ? known : this.#references.push(value) - 1}`;
  }

  #field(field: FieldPlan): void {
    this.#text += field.label;
    if (field.definition === TypeNameMetaFieldDef) {
      this.#text += `"${field.parentType.name}"`;
      return;
    }
    this.#flushText();
    const newPath = `{ prev: parent, key: ${this.#reference(field.key)}, typename: ${quote(field.parentType.name)} }`;
    const failure = `new ${this.#reference(FieldError)}(error, ${this.#reference(field.nodes)}, ${newPath})`;
    const { tryWrite } = field.shape;
    this.#lines.push(
      `try { ${this.#resolve(field, newPath)} } catch (error) { value = ${failure}; }`,
      tryWrite ? `if (!${this.#reference(tryWrite)}(writer, value))` : '',
      `${this.#reference(this.complete)}(x, ${this.#reference(field.shape)}, value, ${field.resolve ? 'path' : newPath});`,
    );
  }

  #resolve(field: FieldPlan, newPath: string): string {
    const info = (path: string): string =>
      `${this.#reference(resolveInfo)}(x, ${this.#reference(field)}, ${path})`;
    const setArgs = this.#arguments(field);
    if (field.resolve) {
      return `path = ${newPath}; ${setArgs} value = ${this.#reference(field.resolve)}(source, args, x.context, ${info('path')});`;
    }
    const read = `value = object[${quote(field.definition.name)}];`;
    const call = `value = Reflect.apply(value, source, [args, x.context, ${info(newPath)}]);`;
    // Arguments can be at fault, so they are coerced even for a property that takes none.
    if (field.definition.args.length > 0)
      return `${setArgs} ${read} if (typeof value === 'function') ${call}`;
    return `${read} if (typeof value === 'function') { ${setArgs} ${call} }`;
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

  /** Stores constant text four bytes at a time. */
  #flushText(): void {
    const text = this.#text;
    this.#text = '';
    if (text.length > MAX_INLINE_TEXT) {
      this.#lines.push(`writer.ascii(${this.#reference(text)});`);
      return;
    }
    const padded = Buffer.alloc(Math.ceil(text.length / 4) * 4);
    padded.write(text, 'latin1');
    this.#lines.push(`at = writer.reserve(${padded.length}); view = writer.view;`);
    for (let i = 0; i < padded.length; i += 4) {
      this.#lines.push(`view.setInt32(at + ${i}, ${padded.readInt32LE(i)}, true);`);
    }
    this.#lines.push(`writer.length = at + ${text.length};`);
  }
}

/** A name from the schema, which graphql-js has checked to be letters, digits and underscores. */
function quote(name: string): string {
  return `"${name}"`;
}
