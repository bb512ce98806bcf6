import {
  coerceInputValue,
  type GraphQLInputType,
  type GraphQLSchema,
  isNonNullType,
  getNullableType,
  type GraphQLScalarType,
  type OperationDefinitionNode,
  typeFromAST,
  valueFromAST,
  type ValueNode,
} from 'graphql';
import { isBuiltInScalar } from './built-in-scalars.js';
import { copyDefaultsInside } from './default-values.js';
import { IS_V17, type Variables } from './graphql-version.js';

interface Declared {
  readonly name: string;
  readonly type: GraphQLInputType;
  readonly required: boolean;
  /** Set for a built-in scalar. */
  readonly scalar: GraphQLScalarType | undefined;
  readonly defaultValue: ValueNode | undefined;
}

/** As graphql 16 declares it. */
const coerceInput: (value: unknown, type: GraphQLInputType, onError: typeof giveUp) => unknown =
  coerceInputValue;

/** It is no literal, which V8 would move to its old generation for queries too once many subscriptions had kept one. */
class PlainVariables {
  readonly native: object;

  constructor(readonly values: object) {
    this.native = values;
  }
}

/** Coerces valid variables with their types looked up once. Anything else is left to graphql-js, and its messages. */
export class QuickVariables {
  readonly #declared: readonly Declared[] | undefined;

  constructor(schema: GraphQLSchema, { variableDefinitions = [] }: OperationDefinitionNode) {
    // graphql 17 wants more than the values.
    if (IS_V17 || variableDefinitions.some(({ variable }) => variable.name.value in Object.prototype)) return;
    this.#declared = variableDefinitions.map(({ variable, type: node, defaultValue }) => {
      const type = typeFromAST(schema, node) as GraphQLInputType;
      const inner: unknown = getNullableType(type);
      const scalar = isBuiltInScalar(inner) ? inner : undefined;
      return { name: variable.name.value, type, required: isNonNullType(type), scalar, defaultValue };
    });
  }

  coerce(inputs: Readonly<Record<string, unknown>>): Variables | undefined {
    if (this.#declared === undefined) return undefined;
    const values: Record<string, unknown> = {};
    try {
      for (const { name, type, required, scalar, defaultValue } of this.#declared) {
        const given = inputs[name];
        if (given != null)
          values[name] = scalar ? scalar.parseValue(given) : coerceInput(given, type, giveUp);
        else if (given === undefined && name in inputs) return undefined;
        else if (given === undefined && defaultValue) values[name] = valueFromAST(defaultValue, type);
        else if (required) return undefined;
        else if (given === null) values[name] = null;
        if (!scalar) copyDefaultsInside(values[name], type);
      }
    } catch {
      return undefined;
    }
    return new PlainVariables(values) as unknown as Variables;
  }
}

/** Left to itself, graphql-js would write the value into the scalar's error, which may be a constant. */
function giveUp(_path: unknown, _value: unknown, error: unknown): never {
  throw error;
}
