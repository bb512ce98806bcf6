import { getNamedType, isInterfaceType, isObjectType } from 'graphql';
import { type DirectiveArgs, directiveError } from './directives.js';
import { type Field, hasArgumentAt } from './fields.js';

/** What a `@listSize` says. */
export interface ListSize {
  /** Each is a path from an argument into its input objects. */
  readonly slicingArguments: readonly (readonly string[])[];
  readonly requireOne: boolean;
  /** The size when no slicing argument has a value. */
  readonly assumedSize: number;
  /** The lists beneath the field that have this size. If there are none, the field itself has it. */
  readonly sizedFields: readonly string[];
}

export function readListSize(args: DirectiveArgs, field: Field, place: string): ListSize {
  /** Generated schemas name `last` or `nodes` also where there is none, so one name that exists is enough. */
  function names(argument: string, exists: (name: string) => boolean, what: string): string[] {
    const all = [args[argument] ?? []].flat().map(String);
    const found = all.filter(exists);
    if (found.length > 0 || all.length === 0) return found;
    throw directiveError('listSize', place, `names "${all[0]}" in "${argument}", which is no ${what}`);
  }

  function size(argument: string): number | undefined {
    const value = args[argument] ?? undefined;
    if (value === undefined || (typeof value === 'number' && value >= 0)) return value;
    throw directiveError('listSize', place, `needs a number of 0 or more as "${argument}"`);
  }

  const type = getNamedType(field.type);
  const children = isObjectType(type) || isInterfaceType(type) ? type.getFields() : {};
  const slicing = names(
    'slicingArguments',
    (name) => hasArgumentAt(field, name.split('.')),
    'argument of it',
  );
  const sized = names('sizedFields', (name) => outermost(name) in children, `field of ${type.name}`);
  const assumedSize = size('assumedSize');
  return {
    slicingArguments: [...new Set(slicing)].map((name) => name.split('.')),
    requireOne: slicing.length > 0 && args.requireOneSlicingArgument !== false,
    assumedSize: size('slicingArgumentDefaultValue') ?? assumedSize ?? 1,
    sizedFields: [...new Set(sized.map(outermost))],
  };
}

/** The outer field of a nested selection such as `page { items }`. Sizing all of `page` can only overestimate. */
function outermost(selection: string): string {
  return /\w+/.exec(selection)?.[0] ?? selection;
}
