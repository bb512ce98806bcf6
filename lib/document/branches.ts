import {
  type GraphQLCompositeType,
  type GraphQLObjectType,
  type GraphQLSchema,
  isAbstractType,
} from 'graphql';
import { add, type Measure, merge, raise, zero } from './measure.js';

/** So many object types may be gone through for one operation. That takes a few milliseconds. */
const MAX_STEPS = 100_000;

/** What a selection set costs on each object type that its value can have. */
export class Branches {
  /** What applies to every type. */
  readonly common = zero();
  /** What fragments add for some of the types. */
  byType: Map<GraphQLObjectType, Measure> | undefined;
  #dearest: Measure | undefined;

  constructor(readonly type: GraphQLCompositeType) {}

  addFor(type: GraphQLObjectType, part: Measure): void {
    this.byType ??= new Map();
    const own = this.byType.get(type) ?? zero();
    merge(own, part, add);
    this.byType.set(type, own);
  }

  /** A value has only one type, so only the dearest counts. Nothing may be added after this call. */
  dearest(): Measure {
    if (this.byType === undefined) return this.common;
    if (this.#dearest === undefined) {
      this.#dearest = zero();
      for (const branch of this.byType.values()) merge(this.#dearest, branch, raise);
      merge(this.#dearest, this.common, add);
    }
    return this.#dearest;
  }
}

/** Adds the fragments of one operation to the selection sets that spread them. */
export class FragmentAdder {
  #steps = 0;

  constructor(private readonly schema: GraphQLSchema) {}

  add(set: Branches, fragment: Branches): void {
    const setTypes = this.#possibleTypes(set.type);
    const fragmentTypes = this.#possibleTypes(fragment.type);
    const hasNoBranches = set.type === fragment.type && fragment.byType === undefined;
    // Past the bound a fragment counts for every type, which can only be too dear.
    if (hasNoBranches || this.#steps > MAX_STEPS) return merge(set.common, fragment.dearest(), add);

    const [candidates, other] =
      setTypes.length < fragmentTypes.length ? [setTypes, fragment.type] : [fragmentTypes, set.type];
    this.#steps += candidates.length;
    const types = candidates.filter((type) => this.#includes(other, type));
    const appliesToAll = types.length === setTypes.length;
    if (appliesToAll) merge(set.common, fragment.common, add);
    for (const type of types) {
      if (!appliesToAll) set.addFor(type, fragment.common);
      const branch = fragment.byType?.get(type);
      if (branch) set.addFor(type, branch);
    }
  }

  #possibleTypes(type: GraphQLCompositeType): readonly GraphQLObjectType[] {
    return isAbstractType(type) ? this.schema.getPossibleTypes(type) : [type];
  }

  #includes(type: GraphQLCompositeType, member: GraphQLObjectType): boolean {
    return type === member || (isAbstractType(type) && this.schema.isSubType(type, member));
  }
}
