import { type ArgumentNode, valueFromASTUntyped } from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import type { InputRate, InputRates } from '../schema/weights.js';

/** Adds up the weights of the arguments and input fields that one request gives values to. */
export class InputCost {
  /** A large variable may be used thousands of times. */
  readonly #known = new Map<InputRates, Map<object, number>>();

  constructor(private readonly variables: Readonly<Record<string, unknown>>) {}

  ofArguments(nodes: readonly ArgumentNode[] | undefined, rates: InputRates): number {
    let cost = 0;
    for (const { name, value } of nodes ?? []) {
      const rate = rates.get(name.value);
      if (rate) cost += this.#ofInput(valueFromASTUntyped(value, this.variables), rate);
    }
    return cost;
  }

  #ofInput(value: unknown, { weight, fields }: InputRate): number {
    return value == null ? 0 : weight + (fields ? this.#inside(value, fields) : 0);
  }

  #inside(value: unknown, fields: InputRates): number {
    if (typeof value !== 'object' || value === null) return 0;
    if (!this.#known.has(fields)) this.#known.set(fields, new Map());
    const known = this.#known.get(fields)!;
    let cost = known.get(value);
    if (cost !== undefined) return cost;
    cost = 0;
    if (Array.isArray(value)) for (const item of value) cost += this.#inside(item, fields);
    else if (isRecord(value)) {
      for (const [name, item] of Object.entries(value)) {
        const rate = fields.get(name);
        if (rate) cost += this.#ofInput(item, rate);
      }
    }
    known.set(value, cost);
    return cost;
  }
}
