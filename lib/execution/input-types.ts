import { getNamedType, type GraphQLInputType, isInputObjectType } from 'graphql';

/** An argument, or a field of an input object. */
export interface Input {
  readonly name: string;
  readonly type: GraphQLInputType;
}

/** Makes a test of whether any of some inputs, or any input field inside their types, passes `test`. */
export function anyInside(test: (input: Input) => boolean): (inputs: readonly Input[]) => boolean {
  const known = new WeakMap<object, boolean>();

  function search(type: GraphQLInputType): boolean {
    // The loop also visits what it adds, and a type only once.
    const types = new Set([getNamedType(type)]);
    for (const next of types) {
      for (const field of isInputObjectType(next) ? Object.values(next.getFields()) : []) {
        if (test(field)) return true;
        types.add(getNamedType(field.type));
      }
    }
    return false;
  }

  function passes(input: Input): boolean {
    const type = getNamedType(input.type);
    if (!known.has(type)) known.set(type, search(type));
    return known.get(type)! || test(input);
  }

  return (inputs) => inputs.some(passes);
}
