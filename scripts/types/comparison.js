// Compares a released type with today's, member by member. Assignability alone would not do: it lets an optional
// member vanish, a method's parameter narrow, and `any` become anything.
import ts from 'typescript';

const { TypeFlags, SymbolFlags, SignatureKind } = ts;
const OPPOSITE = { read: 'pass', pass: 'read' };

const under = (step, lines) => lines.map((line) => step + line);
const nameOf = (type) => (type.aliasSymbol ?? type.symbol)?.name;
const isOptional = (symbol) => Boolean(symbol.flags & SymbolFlags.Optional);
const isStructured = (type) => Boolean(type.flags & (TypeFlags.Object | TypeFlags.Intersection));
/** A class or an interface of the language or of a dependency. */
const isForeign = ({ symbol }) =>
  Boolean(symbol?.flags & (SymbolFlags.Class | SymbolFlags.Interface)) &&
  symbol.declarations.every((node) => node.getSourceFile().fileName.includes('/node_modules/'));

export class Comparison {
  #known = new Map();

  /** A program can get a value of the types `madeByUs` only from the package, so it passes in today's. */
  constructor(checker, madeByUs) {
    this.checker = checker;
    this.madeByUs = madeByUs;
  }

  /** What breaks a program that is to `'read'` a value of this type, or to `'pass'` one in; each as `.path: what`. */
  compare(old, now, way) {
    if (old === now) return [];
    const key = `${old.id} ${now.id} ${way}`;
    if (!this.#known.has(key)) {
      // A type that contains itself is sound there if it is sound everywhere else.
      this.#known.set(key, []);
      this.#known.set(key, this.#compareUnions(old, now, way));
    }
    return this.#known.get(key);
  }

  #compareUnions(old, now, way) {
    const [olds, nows] = [old, now].map((type) => this.#alternativesOf(type));
    const [given, taken] = way === 'pass' ? [olds, nows] : [nows, olds];
    return given.flatMap((one) => {
      if (taken.includes(one)) return [];
      const tries = taken.map((other) =>
        way === 'pass' ? this.#compareOne(one, other, way) : this.#compareOne(other, one, way),
      );
      if (tries.some((lines) => lines?.length === 0)) return [];
      const namesake = taken.findIndex((other) => nameOf(other) === nameOf(one));
      const nearest = tries[taken.length === 1 ? 0 : namesake];
      const text = this.checker.typeToString(one);
      return nearest ?? [way === 'pass' ? `: no longer takes ${text}` : `: may now be ${text}`];
    });
  }

  /** A method's type parameter stands for its default, or else for all that it may be. */
  #alternativesOf(type) {
    if (type.flags & TypeFlags.Never) return [];
    if (type.isUnion()) return type.types.flatMap((member) => this.#alternativesOf(member));
    if (type.flags & TypeFlags.Substitution) return this.#alternativesOf(type.baseType);
    if (!(type.flags & TypeFlags.InstantiableNonPrimitive)) return [type];
    const meant = type.getDefault() ?? this.checker.getBaseConstraintOfType(type);
    return meant && meant !== type ? this.#alternativesOf(meant) : [this.checker.getUnknownType()];
  }

  /** Undefined if the two are not even of a kind. */
  #compareOne(old, now, way) {
    const { checker } = this;
    if (old.flags & TypeFlags.Any) return way === 'pass' && now.flags & TypeFlags.Unknown ? [] : undefined;
    if (now.flags & TypeFlags.Any) return way === 'pass' ? [] : undefined;
    const isSameGeneric = old.objectFlags & ts.ObjectFlags.Reference && old.target === now.target;
    if (!isStructured(old) || !isStructured(now) || (isForeign(old) && isForeign(now) && !isSameGeneric)) {
      const [from, to] = way === 'pass' ? [old, now] : [now, old];
      return checker.isTypeAssignableTo(from, to) ? [] : undefined;
    }
    const name = old.symbol?.name;
    if (way === 'pass' && this.madeByUs.includes(name) && now.symbol?.name === name) return [];
    if (isSameGeneric) {
      const [olds, nows] = [old, now].map((type) => checker.getTypeArguments(type));
      return (old.target.typeParameters ?? []).flatMap((_, i) =>
        under(`<${i}>`, this.compare(olds[i], nows[i], way)),
      );
    }
    if (old.getCallSignatures().length > 0 !== now.getCallSignatures().length > 0) return undefined;
    return [
      ...this.#compareProperties(old, now, way),
      ...this.#compareIndexes(old, now, way),
      ...this.#compareOverloads(old, now, way, SignatureKind.Call),
      ...this.#compareOverloads(old, now, way, SignatureKind.Construct),
    ];
  }

  #compareProperties(old, now, way) {
    const [olds, nows] = [old, now].map(
      (type) => new Map(type.getProperties().map((each) => [each.escapedName, each])),
    );
    const lines = [];
    for (const [key, was] of olds) {
      const is = nows.get(key);
      if (is) lines.push(...under(`.${was.name}`, this.#compareSymbols(was, is, way)));
      else lines.push(`.${was.name}: is gone`);
    }
    for (const [key, is] of nows) {
      const wasRequired = olds.has(key) && !isOptional(olds.get(key));
      if (way === 'pass' && !isOptional(is) && !wasRequired) lines.push(`.${is.name}: is now required`);
    }
    return lines;
  }

  #compareSymbols(old, now, way) {
    return this.compare(this.checker.getTypeOfSymbol(old), this.checker.getTypeOfSymbol(now), way);
  }

  #compareIndexes(old, now, way) {
    const nows = this.checker.getIndexInfosOfType(now);
    return this.checker.getIndexInfosOfType(old).flatMap(({ keyType, type }) => {
      const is = nows.find((info) => this.checker.isTypeAssignableTo(keyType, info.keyType));
      return under('[key]', is ? this.compare(type, is.type, way) : [': is gone']);
    });
  }

  #compareOverloads(old, now, way, kind) {
    const nows = this.checker.getSignaturesOfType(now, kind);
    return this.checker.getSignaturesOfType(old, kind).flatMap((was) => {
      const tries = nows.map((is) => this.#compareSignatures(was, is, way));
      return tries.sort((a, b) => a.length - b.length)[0] ?? ['(): is gone'];
    });
  }

  #compareSignatures(old, now, way) {
    const lines = old.parameters.flatMap((was, i) => {
      const is = now.parameters[i];
      return under(`(${was.name})`, is ? this.#compareSymbols(was, is, OPPOSITE[way]) : [': is gone']);
    });
    if (way === 'read' && now.minArgumentCount > old.minArgumentCount) lines.push('(): needs more arguments');

    const [olds, nows] = [old, now].map(({ typeParameters }) => typeParameters ?? []);
    if (
      olds.length > 0 &&
      (nows.length < olds.length || nows.slice(olds.length).some((each) => !each.getDefault()))
    )
      lines.push('<>: takes another number of type arguments');
    for (const [i, was] of olds.slice(0, nows.length).entries()) {
      const [before, after] = [was, nows[i]].map(
        (each) => each.getConstraint() ?? this.checker.getUnknownType(),
      );
      lines.push(...under(`<${was.symbol.name}>`, this.compare(before, after, OPPOSITE[way])));
    }

    const returned = old.getReturnType();
    if (way === 'read' && returned.flags & TypeFlags.Void) return lines;
    return [...lines, ...under('()', this.compare(returned, now.getReturnType(), way))];
  }
}
