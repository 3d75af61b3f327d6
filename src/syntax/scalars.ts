import { isUtf8 } from 'node:buffer';
import { isScalar, type Scalar } from 'yaml';
import { quote } from '../domain/values/text.js';

const TRUE = /^(y|Y|yes|Yes|YES|on|On|ON|true|True|TRUE)$/;
const FALSE = /^(n|N|no|No|NO|off|Off|OFF|false|False|FALSE)$/;
const NULL = /^(|~|null|Null|NULL)$/;
const NOT_FINITE = /^([-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN))$/;
const PREFIXED_INTEGER = /^([-+]?)(0[xX][0-9a-fA-F]+|0[bB][01]+|0[oO]?[0-7]+)$/;
const DECIMAL = /^[-+]?(\.\d+|\d+(\.\d*)?)([eE][-+]?\d+)?$/;
const CORE_TAG = 'tag:yaml.org,2002:';

type Refuse = (reason: string) => never;

/**
 * An unquoted scalar as kubectl reads it. That is YAML 1.1 as go-yaml has it, which no schema of the `yaml` package
 * is: `yes` is a boolean and `010` is eight, but a date, `12:30` and `e1` stay text.
 */
export function resolvePlain(text: string, refuse: Refuse): unknown {
  if (NULL.test(text)) return null;
  if (TRUE.test(text) || FALSE.test(text)) return TRUE.test(text);
  if (!/^[-+.\d]/.test(text)) return text;
  const unclear = (): never => refuse(`kubectl may take ${quote(text)} for a number; put it in quotes`);
  const digits = text.replaceAll('_', '');
  if (NOT_FINITE.test(text) || /^0b[-+][01]+$/.test(digits)) unclear();
  const [, sign, magnitude] = PREFIXED_INTEGER.exec(digits) ?? [];
  if (magnitude) {
    const value = Number(magnitude.replace(/^0(?=\d)/, '0o'));
    return Number.isSafeInteger(value) ? (sign === '-' ? -value : value) : unclear();
  }
  if (!DECIMAL.test(digits) || !Number.isFinite(Number(digits))) return text;
  return text.startsWith('.') && digits !== text ? unclear() : Number(digits);
}

const TAGGED_TYPES: Record<string, (value: unknown, text: string) => boolean> = {
  bool: (value) => typeof value === 'boolean',
  int: (value, text) => Number.isSafeInteger(value) && /^[-+]?(0|[1-9]\d*)$/.test(text),
  float: (value) => typeof value === 'number',
  null: (value) => value === null,
};

function resolveTagged(text: string, tag: string, refuse: Refuse): unknown {
  const type = tag.slice(CORE_TAG.length);
  if (type === 'str') return text;
  if (type === 'binary') {
    const bytes = Buffer.from(text, 'base64');
    if (bytes.toString('base64') === text.replaceAll('\n', '') && isUtf8(bytes)) return bytes.toString();
  } else if (Object.hasOwn(TAGGED_TYPES, type)) {
    const value = resolvePlain(text, refuse);
    if (TAGGED_TYPES[type]?.(value, text)) return value;
  }
  return refuse(`${quote(text, 40)} cannot be read with the tag !!${type}; remove the tag`);
}

interface Surroundings {
  source: string;
  isJson: boolean;
  /** The scalar is between brackets. */
  inFlow: boolean;
  /** So is its whole document. */
  isAllFlow: boolean;
  fail: Refuse;
}

export function scalarValue(
  { source: text = '', tag, type = 'PLAIN', range }: Scalar,
  { source, inFlow, isJson, isAllFlow, fail }: Surroundings,
): unknown {
  const [start = 0, end = 0] = range ?? [];
  if (type === 'QUOTE_DOUBLE') {
    if (isJson) return Buffer.from(text).toString();
    for (const [sequence] of source.slice(start, end).matchAll(/\\(?:(?:u|U0000)d[89a-f]|\n[ \t]*\n|.)/gi)) {
      if (sequence[1] === '\n') fail('a line that ends in a backslash must not be followed by an empty one');
      if (sequence.length > 2 || sequence === '\\/')
        fail(`kubectl cannot read the escape ${sequence} in YAML; write the character itself`);
    }
  }
  // Inside brackets, go-yaml ends a word at "?", and takes ":" for a part of the word unless a space follows it.
  if (type === 'PLAIN' && inFlow && (/^:|\?/.test(text) || /^:\S/.test(source.slice(end, end + 2))))
    fail(`between brackets, kubectl reads ${quote(source.slice(start, end + 1), 40)} in its own way; put it in quotes`);
  if (type === 'PLAIN' && !isAllFlow && isContinuedByTab(source, start, end))
    fail('Tabs cannot indent the line after an unquoted word; use spaces');
  if (isJson && Math.abs(Number(text)) === Number.POSITIVE_INFINITY) fail('the number is too large');
  if (tag) return resolveTagged(text, tag, fail);
  return type === 'PLAIN' ? resolvePlain(text, fail) : text;
}

function isContinuedByTab(source: string, start: number, end: number): boolean {
  let next = end;
  while (/[ \t\n]/.test(source[next] ?? '')) next++;
  return end > start && /\n *\t/.test(source.slice(start, next));
}

/** JSON has only text as keys, so kubectl writes the others out again: `010` as "8", and a fraction in its own way. */
export function keyOf(key: unknown, node: unknown, refuse: Refuse): string {
  if (typeof key === 'object') refuse('a key must be text; if this is a template, render it first');
  if (isScalar(node) && (node.tag || node.anchor)) refuse('a key cannot have a tag or an anchor; remove it');
  const text = String(key);
  const isPlainNumber = isScalar(node) && node.source === text;
  if (typeof key === 'number' && !(isPlainNumber && /^-?(\d{1,15}|\d{1,3}\.\d{1,3})$/.test(text)))
    refuse('kubectl would rewrite this key as a number; put it in quotes');
  return text;
}
