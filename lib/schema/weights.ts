import {
  getNamedType,
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLNamedType,
  type GraphQLSchema,
  isAbstractType,
  isInputObjectType,
} from 'graphql';
import { defaultsOf, directiveError, type SchemaElement, usesOf } from './directives.js';

/** What it costs to give a value to an argument or an input field. */
export interface InputRate {
  readonly weight: number;
  /** The rates of the fields of its type, if the type is an input object with a weight somewhere inside. */
  readonly fields: InputRates | undefined;
}

/** By name. Inputs that cannot cost anything are left out. */
export type InputRates = ReadonlyMap<string, InputRate>;

type Input = GraphQLArgument | GraphQLInputField;

/** Reads `@cost(weight:)`, as the GraphQL Cost Directives specification defines it. */
export class Weights {
  readonly #default: unknown;
  readonly #ofInputObjects = new Map<GraphQLNamedType, Map<string, InputRate>>();

  constructor(private readonly schema: GraphQLSchema) {
    this.#default = defaultsOf(schema, 'cost').weight;
    // Input objects can form cycles, so those that lead to a weight are gathered until no more turn up.
    const types = Object.values(schema.getTypeMap()).filter(isInputObjectType);
    for (let known = -1; known < this.#ofInputObjects.size;) {
      known = this.#ofInputObjects.size;
      for (const type of types) {
        const rates = this.ofInputs(Object.values(type.getFields()), type.name);
        if (rates.size === 0) continue;
        const kept = this.#ofInputObjects.get(type) ?? new Map<string, InputRate>();
        for (const [name, rate] of rates) kept.set(name, rate);
        this.#ofInputObjects.set(type, kept);
      }
    }
  }

  of(element: SchemaElement, place: string): number | undefined {
    const [args] = usesOf(element, 'cost');
    const given = args && (args.weight ?? (args.complexity === undefined ? this.#default : undefined));
    if (given === undefined) return undefined;
    const weight = typeof given === 'string' && given.trim() !== '' ? Number(given) : given;
    if (Number.isFinite(weight)) return weight as number;
    throw directiveError('cost', place, 'needs a number, or a string that holds one, as "weight"');
  }

  /** An interface or a union weighs what its dearest member does. */
  ofType(type: GraphQLNamedType): number | undefined {
    const types = isAbstractType(type) ? [type, ...this.schema.getPossibleTypes(type)] : [type];
    const weights = types.flatMap((member) => this.of(member, member.name) ?? []);
    return weights.length > 0 ? Math.max(0, ...weights) : undefined;
  }

  /** An input has its own weight, or else the weight of the inherited input of its name, or else its type's. */
  ofInputs(inputs: readonly Input[], owner: string, inherited: readonly Input[] = []): InputRates {
    const rates = new Map<string, InputRate>();
    for (const input of inputs) {
      const type = getNamedType(input.type);
      const elements = [input, ...inherited.filter(({ name }) => name === input.name), type];
      const [weight = 0] = elements.flatMap((element) => this.of(element, `${owner}.${input.name}`) ?? []);
      const fields = this.#ofInputObjects.get(type);
      if (weight !== 0 || fields) rates.set(input.name, { weight, fields });
    }
    return rates;
  }
}
