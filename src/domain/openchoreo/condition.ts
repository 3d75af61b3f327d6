import { isBlank, quote } from '../values/text.js';
import { sharedAttributes } from './actions.js';
import { compileExpression } from './expression.js';
import type { AuthzCondition } from './schema.js';

export function actionsFault({ actions = [] }: AuthzCondition): string | undefined {
  if (actions.length === 0) return 'a condition needs actions; list those that its expression gates';
  if (sharedAttributes(actions).length > 0) return undefined;
  const bare = actions.find((action) => sharedAttributes([action]).length === 0);
  if (bare === undefined) return 'these actions share no attribute; split them into one condition for each attribute';
  return `${quote(bare)} covers an action with no attribute to test; list only actions that have one, such as "logs:view"`;
}

export function expressionFault({ actions = [], expression = '' }: AuthzCondition): string | undefined {
  if (isBlank(expression)) return 'a condition needs an expression, such as resource.environment == "acme/dev"';
  const compiled = compileExpression(expression);
  if (compiled.fault !== undefined) return compiled.fault;
  const offered: string[] = sharedAttributes(actions);
  const lacking = [...compiled.reads].find((attribute) => !offered.includes(attribute));
  // With nothing on offer the fault lies in the actions, and is reported there.
  if (lacking === undefined || offered.length === 0) return undefined;
  const choices = offered.map((attribute) => `resource.${attribute}`).join(', ');
  return `the actions of this condition have no attribute ${quote(`resource.${lacking}`)}; use ${choices}`;
}
