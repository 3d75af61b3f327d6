import type { ASTNode } from '@marcbachmann/cel-js';
import { LIMITS } from '../values/limits.js';
import { compileRegex } from './regex.js';

/** Upper bounds for one subexpression. */
interface Bound {
  cost: number;
  /** Characters and entries in the value, at every depth. */
  size: number;
  /** Entries at the top, which a macro would visit. */
  count: number;
  /** The size of the largest entry. */
  entry: number;
}

type Scope = ReadonlyMap<string, Bound>;

const CHARACTERS_PER_STEP = 32;
/** `||`, `all()` and `exists()` swallow errors and go on, and raising one takes as long as hundreds of steps. */
const MAY_RAISE = 200;
/** Time zones go through Intl. */
const TIME_ZONE = 10_000;
const LOOPS = new Set(['all', 'exists', 'exists_one', 'filter', 'map']);
const NEVER_RAISE = new Set(['startsWith', 'endsWith', 'contains', 'size', 'has']);

const anyOfSize = (size: number, cost: number): Bound => ({ cost, size, count: size, entry: size });
const sum = (parts: Bound[], key: keyof Bound): number => parts.reduce((total, part) => total + part[key], 0);
const most = (parts: Bound[], key: keyof Bound): number => parts.reduce((top, part) => Math.max(top, part[key]), 0);
const readingCost = (parts: Bound[]): number => 1 + sum(parts, 'cost') + sum(parts, 'size') / CHARACTERS_PER_STEP;

/** The most steps that evaluation can take on any request. The evaluator has no limit of its own. */
export function estimateCost(ast: ASTNode): number {
  return bound(ast, new Map([['resource', anyOfSize(LIMITS.attributeLength, 1)]])).cost;
}

function bound(node: ASTNode, scope: Scope): Bound {
  const each = (nodes: ASTNode[]): Bound[] => nodes.map((child) => bound(child, scope));
  switch (node.op) {
    case 'value':
      return anyOfSize(typeof node.args === 'string' || node.args instanceof Uint8Array ? node.args.length + 1 : 1, 1);
    case 'id':
      return scope.get(node.args) ?? anyOfSize(1, 1);
    case '.':
    case '.?': {
      const parent = bound(node.args[0], scope);
      return anyOfSize(parent.entry, parent.cost + MAY_RAISE);
    }
    case '[]':
    case '[?]': {
      const parts = each(node.args);
      return anyOfSize(most(parts, 'entry'), sum(parts, 'cost') + MAY_RAISE);
    }
    case 'list':
    case 'map': {
      const parts = each(node.args.flat());
      return {
        cost: 1 + sum(parts, 'cost'),
        size: 1 + sum(parts, 'size'),
        count: node.args.length,
        entry: most(parts, 'size'),
      };
    }
    case '!_':
    case '-_':
      return anyOfSize(1, bound(node.args, scope).cost + MAY_RAISE);
    case '?:':
    case '+': {
      const parts = each(node.args);
      const cost = readingCost(parts) + MAY_RAISE;
      return { cost, size: sum(parts, 'size'), count: sum(parts, 'count'), entry: most(parts, 'entry') };
    }
    case '-':
    case '*':
    case '/':
    case '%':
      return anyOfSize(1, readingCost(each(node.args)) + MAY_RAISE);
    case 'call':
      return call(node.args[0], node.args[1], scope);
    case 'rcall':
      return call(node.args[0], [node.args[1], ...node.args[2]], scope);
    default: {
      // Comparing lists or maps visits their entries one by one.
      const parts = each(node.args);
      return anyOfSize(1, 1 + sum(parts, 'cost') + sum(parts, 'size') / 8);
    }
  }
}

function call(name: string, operands: ASTNode[], scope: Scope): Bound {
  const [receiver, variable, ...body] = operands;
  if (receiver && variable?.op === 'id' && body[0] && (name === 'bind' || LOOPS.has(name))) {
    const source = bound(name === 'bind' ? body[0] : receiver, scope);
    const value = name === 'bind' ? { ...source, cost: 1 } : anyOfSize(source.entry, 1);
    const inner = new Map(scope).set(variable.args, value);
    const parts = body.slice(name === 'bind' ? 1 : 0).map((part) => bound(part, inner));
    return macro(name, source, parts);
  }
  const parts = operands.map((operand) => bound(operand, scope));
  const [first = anyOfSize(1, 0), second] = parts;
  const cost = readingCost(parts) + (NEVER_RAISE.has(name) ? 0 : MAY_RAISE);
  if (NEVER_RAISE.has(name)) return anyOfSize(1, cost + (first.size * (second?.size ?? 0)) / 1024);
  if (name === 'matches') {
    const program =
      variable?.op === 'value' ? compileRegex(String(variable.args)).programSize() : Number.POSITIVE_INFINITY;
    return anyOfSize(1, cost + (first.size * program) / 4);
  }
  if (name === 'split') return { cost: cost + first.size, size: 2 * first.size, count: first.size, entry: first.size };
  if (name === 'join') {
    const size = first.size + first.count * (second?.size ?? 0);
    return anyOfSize(size, cost + size / CHARACTERS_PER_STEP);
  }
  // The library reads durations with a regular expression that backtracks cubically.
  if (name === 'duration') return anyOfSize(1, cost + first.size ** 3 / CHARACTERS_PER_STEP);
  if (name.startsWith('get')) return anyOfSize(1, cost + (second ? TIME_ZONE : 0));
  // No other function returns more than three times its input (UTF-8), or a printed number.
  const growth = name === 'trim' || name === 'substring' || name === 'lowerAscii' ? 1 : 3;
  return anyOfSize(growth * first.size + 32, cost + (first.size * (second?.size ?? 1)) / CHARACTERS_PER_STEP);
}

function macro(name: string, source: Bound, body: Bound[]): Bound {
  const result = body.at(-1) ?? source;
  if (name === 'bind') return { ...result, cost: source.cost + result.cost };
  const cost = source.cost + source.count * (1 + sum(body, 'cost'));
  if (name === 'filter') return { ...source, cost };
  if (name === 'map') return { cost, size: 1 + source.count * result.size, count: source.count, entry: result.size };
  return anyOfSize(1, cost);
}
