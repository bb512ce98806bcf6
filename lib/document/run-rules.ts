import {
  type ASTNode,
  type ASTVisitFn,
  type ASTVisitor,
  BREAK,
  getEnterLeaveForKind,
  type Kind,
  type ValidationRule,
} from 'graphql';

interface Member {
  readonly visitor: ASTVisitor;
  /** The node whose children it has asked not to see, or `BREAK` if it wants no more at all. */
  skipping: unknown;
}

interface Handler {
  readonly member: Member;
  readonly enter: ASTVisitFn<ASTNode> | undefined;
  readonly leave: ASTVisitFn<ASTNode> | undefined;
}

/**
 * Makes one rule of the specification's many, as `visitInParallel` would. That asks each rule about each of some
 * forty kinds of node, which is a third of the cost of validating a small document. This goes by the kinds that
 * each rule names.
 */
export function asOneRule(rules: readonly ValidationRule[]): ValidationRule {
  return (context) => {
    const byKind = new Map<string, Handler[]>();
    const ofEveryKind: Handler[] = [];
    for (const rule of rules) {
      const visitor = rule(context);
      const member = { visitor, skipping: undefined };
      const general = 'enter' in visitor || 'leave' in visitor;
      for (const kind of general ? [''] : Object.keys(visitor)) {
        const { enter, leave } = getEnterLeaveForKind(visitor, kind as Kind);
        const handler = { member, enter, leave };
        if (general) for (const handlers of [ofEveryKind, ...byKind.values()]) handlers.push(handler);
        else if (!byKind.get(kind)?.push(handler)) byKind.set(kind, [...ofEveryKind, handler]);
      }
    }

    const run =
      (entering: boolean): ASTVisitFn<ASTNode> =>
      (node, key, parent, path, ancestors) => {
        for (const { member, enter, leave } of byKind.get(node.kind) ?? ofEveryKind) {
          if (member.skipping !== undefined) {
            if (member.skipping === node) member.skipping = undefined;
            continue;
          }
          const result: unknown = (entering ? enter : leave)?.call(
            member.visitor,
            node,
            key,
            parent,
            path,
            ancestors,
          );
          if (result === BREAK) member.skipping = BREAK;
          else if (result === false && entering) member.skipping = node;
        }
      };
    return { enter: run(true), leave: run(false) };
  };
}
