import {
  type ASTNode,
  type ASTVisitFn,
  getEnterLeaveForKind,
  getNamedType,
  isScalarType,
  isValueNode,
  type ValidationRule,
} from 'graphql';
import { isBuiltInScalar } from '../execution/built-in-scalars.js';
import { withoutText } from '../execution/source-text.js';

/**
 * Makes one of the server's own rules cheap for a long document: the rule's errors scan no text. The text is in
 * place while the rule hands a literal to a custom scalar.
 */
export function forLongText(rule: ValidationRule): ValidationRule {
  return (context) => {
    const visitor = rule(context);

    function callsCustomScalar(node: ASTNode): boolean {
      const type = isValueNode(node) ? getNamedType(context.getInputType()) : undefined;
      return isScalarType(type) && !isBuiltInScalar(type);
    }

    function handler(phase: 'enter' | 'leave'): ASTVisitFn<ASTNode> {
      return (node, ...place) => {
        const visit = (): unknown => getEnterLeaveForKind(visitor, node.kind)[phase]?.(node, ...place);
        return callsCustomScalar(node) ? visit() : withoutText(context.getDocument(), visit);
      };
    }
    return { enter: handler('enter'), leave: handler('leave') };
  };
}
