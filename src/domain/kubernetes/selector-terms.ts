import { own } from '../values/json.js';
import { LIMITS } from '../values/limits.js';
import { quote } from '../values/text.js';
import { isLabelKey, isLabelValue } from './names.js';
import type { Labels } from './object.js';

// Selectors in kubectl's `-l` syntax. The review page bundles this file, so it must not import a module that loads zod.

/** One of the comma-separated parts of a selector in kubectl's `-l` syntax. */
export interface Term {
  key: string;
  operator: 'exists' | 'absent' | 'in' | 'notin' | '>' | '<';
  values: string[];
}

const TOKEN = /[=!]=|[=!<>(),]|[^=!<>(), \t\r\n]+/g;
/** These three match one part of a selector, whose tokens have been joined with single spaces. */
const EXISTENCE = /^(! )?([^ ]+)$/;
const COMPARISON = /^([^ ]+) (==?|!=|>|<)(?: ([^ ]+))?$/;
const MEMBERSHIP = /^([^ ]+) (in|notin) \(([^()]*)\)$/;
const OPERATORS: Record<string, Term['operator']> = { '=': 'in', '==': 'in', '!=': 'notin', '>': '>', '<': '<' };

/** The terms, or why there are none. Unlike in kubectl, an empty selector is a fault: it would select everything. */
export function parseSelector(text: string): Term[] | { fault: string } {
  if (text.length > LIMITS.selectorLength) return { fault: `it is longer than ${LIMITS.selectorLength} characters` };
  const terms: Term[] = [];
  for (const part of partsOf(text)) {
    const term = termOf(part);
    if (!term) return { fault: part === '' ? 'it, or a part of it, is empty' : `${quote(part)} is not a condition` };
    const badValue = term.values.find((value) => !isLabelValue(value) || (isOrdering(term) && !isInteger(value)));
    if (!isLabelKey(term.key)) return { fault: `${quote(term.key)} is not a label key` };
    if (badValue !== undefined)
      return { fault: `${quote(badValue)} is not ${isOrdering(term) ? 'a whole number' : 'a label value'}` };
    terms.push(term);
  }
  return terms;
}

function partsOf(text: string): string[] {
  const parts: string[][] = [[]];
  let isInList = false;
  for (const token of text.match(TOKEN) ?? []) {
    if (token === '(' || token === ')') isInList = token === '(';
    if (token === ',' && !isInList) parts.push([]);
    else parts.at(-1)?.push(token);
  }
  return parts.map((tokens) => tokens.join(' '));
}

function termOf(part: string): Term | undefined {
  const [, not, bare] = EXISTENCE.exec(part) ?? [];
  if (bare !== undefined) return { key: bare, operator: not ? 'absent' : 'exists', values: [] };
  const [, compared, sign = '', value = ''] = COMPARISON.exec(part) ?? [];
  const operator = OPERATORS[sign];
  if (compared !== undefined && operator) return { key: compared, operator, values: [value] };
  const [, key, word, list = ''] = MEMBERSHIP.exec(part) ?? [];
  if (key === undefined) return undefined;
  const values = new Set(list.split(',').map((entry) => entry.replace(/^ | $/g, '')));
  return { key, operator: word === 'in' ? 'in' : 'notin', values: [...values].sort() };
}

const isOrdering = ({ operator }: Term): boolean => operator === '>' || operator === '<';
const isInteger = (text: string): boolean => /^\d+$/.test(text) && BigInt(text) < 2n ** 63n;

export function termsHold(terms: readonly Term[], labels: Labels | undefined): boolean {
  return terms.every(({ key, operator, values }) => {
    const value = own(labels, key);
    if (value === undefined) return operator === 'absent' || operator === 'notin';
    if (operator === 'exists' || operator === 'absent') return operator === 'exists';
    if (operator === 'in' || operator === 'notin') return values.includes(value) === (operator === 'in');
    if (!isInteger(value)) return false;
    const [have, bound] = [BigInt(value), BigInt(values[0] ?? 0)];
    return operator === '>' ? have > bound : have < bound;
  });
}

/** True only if `others` select all that `terms` do. Where that is hard to tell, it is false. */
export function selectsNoMoreThan(terms: readonly Term[], others: readonly Term[]): boolean {
  const implies = (term: Term, other: Term): boolean => {
    if (term.key !== other.key) return false;
    if (term.operator === 'in') return term.values.every((value) => termsHold([other], { [term.key]: value }));
    return term.operator === other.operator && other.values.every((value) => term.values.includes(value));
  };
  return others.every((other) => terms.some((term) => implies(term, other)));
}

export function describeTerms(terms: readonly Term[]): string {
  const describe = ({ key, operator, values }: Term): string => {
    if (operator === 'exists' || operator === 'absent') return operator === 'exists' ? key : `!${key}`;
    if (values.length > 1) return `${key} ${operator} (${values.join()})`;
    return `${key}${operator === 'in' ? '=' : operator === 'notin' ? '!=' : operator}${values.join()}`;
  };
  return terms.map(describe).join();
}
