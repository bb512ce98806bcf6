import {
  type ArgumentNode,
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLInputObjectType,
  type GraphQLInputType,
  isInputObjectType,
  isListType,
  isNonNullType,
  isRequiredArgument,
  Kind,
  type ObjectFieldNode,
  type ValueNode,
} from 'graphql';
import { isBuiltInScalar, isPlainEnum } from '../execution/built-in-scalars.js';

/** A place where a variable stands. */
export interface VariableUse {
  readonly name: string;
  readonly type: GraphQLInputType;
  /** The place has no default, and cannot be null. */
  readonly required: boolean;
}

type Input = GraphQLArgument | GraphQLInputField;

interface Inputs {
  readonly byName: ReadonlyMap<string, Input>;
  readonly required: ReadonlySet<Input>;
}

type Owner = { readonly args: readonly GraphQLArgument[] } | GraphQLInputObjectType;

/** Accepts the arguments and literals that are surely valid, and records the variables in them. */
export class QuickLiterals {
  readonly #inputs = new WeakMap<Owner, Inputs>();

  /** The arguments of a field or a directive, or the fields of an input object. */
  acceptsMembers(
    nodes: readonly (ArgumentNode | ObjectFieldNode)[],
    owner: Owner,
    uses: VariableUse[],
  ): boolean {
    const { byName, required } = this.#inputs.get(owner) ?? this.#learn(owner);
    if (nodes.length > 1 && new Set(nodes.map(({ name }) => name.value)).size < nodes.length) return false;
    let missing = required.size;
    for (const { name, value } of nodes) {
      const input = byName.get(name.value);
      if (input === undefined || !this.accepts(value, input.type, uses, required.has(input))) return false;
      if (required.has(input)) missing--;
    }
    return missing === 0;
  }

  accepts(
    node: ValueNode,
    wrapped: GraphQLInputType,
    uses: VariableUse[],
    required = isNonNullType(wrapped),
  ): boolean {
    if (node.kind === Kind.NULL) return !isNonNullType(wrapped);
    const type = isNonNullType(wrapped) ? wrapped.ofType : wrapped;
    if (node.kind === Kind.VARIABLE) return uses.push({ name: node.name.value, type, required }) > 0;
    if (isListType(type)) {
      const items = node.kind === Kind.LIST ? node.values : [node];
      return items.every((item) => this.accepts(item, type.ofType, uses));
    }
    if (node.kind === Kind.ENUM) return isPlainEnum(type) && type.getValue(node.value)?.value !== undefined;
    if (node.kind !== Kind.OBJECT) return isBuiltInScalar(type) && isLiteralOf(type.name, node);
    if (!isInputObjectType(type) || (type.isOneOf && !hasOneValue(node.fields))) return false;
    return this.acceptsMembers(node.fields, type, uses);
  }

  #learn(owner: Owner): Inputs {
    const all: readonly Input[] = 'args' in owner ? owner.args : Object.values(owner.getFields());
    const inputs = {
      byName: new Map(all.map((input) => [input.name, input])),
      required: new Set(all.filter((input) => isRequiredArgument(input as GraphQLArgument))),
    };
    this.#inputs.set(owner, inputs);
    return inputs;
  }
}

function isLiteralOf(scalar: string, node: ValueNode): boolean {
  switch (node.kind) {
    case Kind.STRING:
      return scalar === 'String' || scalar === 'ID';
    case Kind.BOOLEAN:
      return scalar === 'Boolean';
    case Kind.INT:
    case Kind.FLOAT: {
      const number = Number(node.value);
      if (scalar === 'Float') return Number.isFinite(number);
      return node.kind === Kind.INT && (scalar === 'ID' || (scalar === 'Int' && (number | 0) === number));
    }
    default:
      return false;
  }
}

function hasOneValue(fields: readonly ObjectFieldNode[]): boolean {
  return fields.length === 1 && fields[0].value.kind !== Kind.NULL && fields[0].value.kind !== Kind.VARIABLE;
}
