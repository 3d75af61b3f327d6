import { type ASTNode, Environment } from '@marcbachmann/cel-js';
import { LRUCache } from 'lru-cache';
import { RE2JS } from 're2js';
import { LIMITS } from '../values/limits.js';
import { clip, messageOf, printable } from '../values/text.js';

/** Remembers what texts compile to, for as many of the most recently used ones as fit into `capacity` characters. */
export function boundedCache<T extends object>(capacity: number, compile: (text: string) => T): (text: string) => T {
  let cache: LRUCache<string, T> | undefined;
  return (text) => {
    // The cache is made on first use, so that `check` need not load the library for files without expressions.
    cache ??= new LRUCache({ maxSize: capacity, sizeCalculation: (_, key) => key.length + 1, memoMethod: compile });
    return cache.memo(text);
  };
}

const LARGEST_PROGRAM = 5000;

/** Throws for a pattern that RE2 refuses, or that would take long to compile. */
const compileRegex = boundedCache(20_000, (pattern): RE2JS => {
  if (unrolledLength(pattern) > LARGEST_PROGRAM) throw new Error('the regular expression repeats too much');
  return RE2JS.compile(pattern);
});

/** RE2 writes `x{1000}` out a thousand times, so the size must be known before it compiles. */
function unrolledLength(pattern: string): number {
  const enclosing: number[] = [];
  let length = 0;
  let last = 0;
  for (const [token, least, most] of pattern.matchAll(
    /\\Q.*?(?:\\E|$)|\\[xpP]\{\w*\}|\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\{(\d+),?(\d*)\}|./gs,
  )) {
    if (token === '(') {
      enclosing.push(length);
      length = 0;
    } else if (token === ')') {
      last = length;
      length += enclosing.pop() ?? 0;
    } else if (least !== undefined) {
      length += last * Math.max(Number(least), Number(most));
    } else {
      last = token.startsWith('\\Q') ? token.length : 1;
      length += last;
    }
  }
  return enclosing.reduce((sum, part) => sum + part, length);
}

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
/** The cost of a call with a time zone, which goes through Intl. */
const TIME_ZONE = 10_000;
const LOOPS = new Set(['all', 'exists', 'exists_one', 'filter', 'map']);
const NEVER_RAISE = new Set(['startsWith', 'endsWith', 'contains', 'size', 'has']);

const anyOfSize = (size: number, cost: number): Bound => ({ cost, size, count: size, entry: size });
const sum = (parts: Bound[], key: keyof Bound): number => parts.reduce((total, part) => total + part[key], 0);
const most = (parts: Bound[], key: keyof Bound): number => parts.reduce((top, part) => Math.max(top, part[key]), 0);
const readingCost = (parts: Bound[]): number => 1 + sum(parts, 'cost') + sum(parts, 'size') / CHARACTERS_PER_STEP;

/** The most steps that evaluation can take on any request. The evaluator has no limit of its own. */
function estimateCost(ast: ASTNode): number {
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

export interface Activation {
  resource: ReadonlyMap<string, string>;
}

type Expression =
  | { fault: string }
  /** `evaluate` gives `undefined` when evaluation fails. */
  | { fault?: undefined; reads: ReadonlySet<string>; evaluate(activation: Activation): boolean | undefined };

// The library's own matches() backtracks, so calls to it are renamed to this one, which takes linear time.
const LINEAR_MATCHES = 'matchesInLinearTime';
const matches = (text: string, pattern: string): boolean => compileRegex(pattern).test(text);

let environment: Environment | undefined;
const createEnvironment = (): Environment =>
  new Environment({ homogeneousAggregateLiterals: false })
    // The values are dynamic, as in OpenChoreo, so that a comparison with null compiles.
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
  collectReadsAndRegexes(program.ast, reads, regexCalls);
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
function collectReadsAndRegexes(node: ASTNode, reads: Set<string>, regexCalls: [string, ...unknown[]][]): void {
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
  for (const child of childrenOf(node)) collectReadsAndRegexes(child, reads, regexCalls);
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
