import { type ASTNode, Environment } from '@marcbachmann/cel-js';
import { LIMITS } from '../values/limits.js';
import { clip, messageOf, printable } from '../values/text.js';
import { boundedCache } from './bounded-cache.js';
import { estimateCost } from './expression-cost.js';
import { compileRegex } from './regex.js';

export interface Activation {
  resource: ReadonlyMap<string, string>;
}

export type Expression =
  | { fault: string }
  /** `evaluate` gives `undefined` when evaluation fails. */
  | { fault?: undefined; reads: ReadonlySet<string>; evaluate(activation: Activation): boolean | undefined };

// The library's own matches() backtracks, so calls to it are renamed to this one, which takes linear time.
const LINEAR_MATCHES = 'matchesInLinearTime';
const matches = (text: string, pattern: string): boolean => compileRegex(pattern).test(text);

let environment: Environment | undefined;
const createEnvironment = (): Environment =>
  new Environment({ homogeneousAggregateLiterals: false })
    // As in OpenChoreo, where a comparison with null compiles.
    .registerVariable('resource', 'map<string, dyn>')
    .registerFunction(`string.${LINEAR_MATCHES}(string): bool`, matches)
    .registerFunction(`${LINEAR_MATCHES}(string, string): bool`, matches);

const compileOnce = boundedCache(1_000_000, (source): Expression => {
  try {
    return compile(source);
  } catch (error) {
    const [cause = ''] = messageOf(error).replaceAll(LINEAR_MATCHES, 'matches').split('\n');
    return { fault: `the expression does not compile (${printable(clip(cause, 200))}); correct it` };
  }
});

export function compileExpression(source: string): Expression {
  if (source.length <= LIMITS.expressionLength) return compileOnce(source);
  return { fault: `the expression is past the limit of 4,096 characters; split it into several conditions` };
}

function compile(source: string): Expression {
  environment ??= createEnvironment();
  const program = environment.parse(source);
  const reads = new Set<string>();
  const regexCalls: [string, ...unknown[]][] = [];
  survey(program.ast, reads, regexCalls);
  // Written so that NaN, which infinity times zero gives, is refused too.
  if (!(estimateCost(program.ast) <= LIMITS.expressionCost)) {
    return { fault: 'the expression is past the cost limit; use fewer nested macros or simpler regular expressions' };
  }
  for (const call of regexCalls) call[0] = LINEAR_MATCHES;
  const { type, error } = program.check();
  if (error) throw error;
  if (type !== 'bool') return { fault: `the expression gives ${type}, not a boolean; compare it with something` };
  return {
    reads,
    evaluate(activation) {
      try {
        const result: unknown = program(activation);
        return typeof result === 'boolean' ? result : undefined;
      } catch {
        return undefined;
      }
    },
  };
}

/** Finds the attributes that are read and the calls to matches(), and refuses what hides either. */
function survey(node: ASTNode, reads: Set<string>, regexCalls: [string, ...unknown[]][]): void {
  const attribute = attributeRead(node);
  if (attribute !== undefined) {
    reads.add(attribute);
    return;
  }
  if (node.op === 'id' && node.args === 'resource')
    throw new Error('resource can only be read as resource.<attribute>');
  if (node.op === 'call' || node.op === 'rcall') {
    const last = (node.op === 'call' ? node.args[1] : node.args[2]).at(-1);
    if (node.args[0] === LINEAR_MATCHES) throw new Error('no such function');
    if (node.args[0] === 'matches') {
      if (last?.op !== 'value') throw new Error('matches() takes its pattern as a literal string');
      regexCalls.push(node.args);
    }
  }
  for (const child of childrenOf(node)) survey(child, reads, regexCalls);
}

function attributeRead(node: ASTNode): string | undefined {
  if (node.op !== '.' && node.op !== '[]') return undefined;
  const [parent, key] = node.args;
  if (parent.op !== 'id' || parent.args !== 'resource') return undefined;
  if (typeof key === 'string') return key;
  return key.op === 'value' && typeof key.args === 'string' ? key.args : undefined;
}

function childrenOf(node: ASTNode): ASTNode[] {
  if (node.op === 'value' || node.op === 'id') return [];
  return [node.args].flat(3).filter((argument) => typeof argument !== 'string');
}
