import { isUtf8 } from 'node:buffer';
import {
  type Document,
  isAlias,
  isCollection,
  isNode,
  isScalar,
  isSeq,
  type Node,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { isObject } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { quote } from '../domain/values/text.js';
import { type Fail, startOf, TOO_DEEP } from './yaml.js';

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

interface ScalarContext {
  source: string;
  isJson: boolean;
  /** The scalar is between brackets. */
  inFlow: boolean;
  /** The whole document is between brackets. */
  isAllFlow: boolean;
  fail: Refuse;
}

export function scalarValue(
  { source: text = '', tag, type = 'PLAIN', range }: Scalar,
  { source, inFlow, isJson, isAllFlow, fail }: ScalarContext,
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

export const RENDER_FIRST = '; if this is a template, render it first';
/** YAML reads a template's `{{ name }}` as a map whose key is a map. */
export const KEY_IS_NOT_TEXT = `a key must be text${RENDER_FIRST}`;

/** JSON has only text as keys, so kubectl writes the others out again: `010` as "8", and a fraction in its own way. */
export function keyOf(key: unknown, node: unknown, refuse: Refuse): string {
  if (typeof key === 'object') refuse(KEY_IS_NOT_TEXT);
  if (isScalar(node) && (node.tag || node.anchor)) refuse('a key cannot have a tag or an anchor; remove it');
  const text = String(key);
  const isPlainNumber = isScalar(node) && node.source === text;
  if (typeof key === 'number' && !(isPlainNumber && /^-?(\d{1,15}|\d{1,3}\.\d{1,3})$/.test(text)))
    refuse('kubectl would rewrite this key as a number; put it in quotes');
  return text;
}

export interface ValueOptions {
  /** The last of two equal keys wins, as in kubectl. In a manifest, that would hide the first from its reviewer. */
  allowRepeatedKeys?: boolean;
}

interface Origin {
  source: string;
  fail: Fail;
  isJson: boolean;
}

interface Converted {
  value: unknown;
  size: number;
  depth: number;
}

/** Turns the trees of one file into the values that kubectl would send. Their aliases share one limit. */
export function valueReader({ allowRepeatedKeys }: ValueOptions): (tree: Document.Parsed, origin: Origin) => unknown {
  let expanded = 0;

  return (tree, { source, fail, isJson }) => {
    const anchors = new Map<string, Converted>();
    const isAllFlow = isCollection(tree.contents) && tree.contents.flow === true;
    const failAt = (node: unknown, reason: string): never => fail(startOf(node) ?? 0, reason);

    const convert = (node: unknown, inFlow: boolean): Converted => {
      if (!isNode(node)) return { value: null, size: 1, depth: 0 };
      if (isAlias(node)) {
        const target =
          anchors.get(node.source) ?? failAt(node, `the alias ${quote(node.source)} has no anchor before it`);
        expanded += target.size;
        return expanded > LIMITS.aliasExpansion
          ? failAt(node, 'the aliases expand past the limit of 1,000,000 values')
          : target;
      }
      const { anchor } = node;
      // An anchor counts from where it stands, so inside its own value the name no longer means an earlier one.
      if (anchor) anchors.delete(anchor);
      const converted = isScalar(node) ? convertScalar(node, inFlow) : convertCollection(node, inFlow);
      if (converted.depth > LIMITS.nesting) failAt(node, TOO_DEEP);
      if (anchor && !anchors.has(anchor)) anchors.set(anchor, converted);
      return converted;
    };

    const convertScalar = (node: Scalar, inFlow: boolean): Converted => {
      const value = scalarValue(node, { source, inFlow, isJson, isAllFlow, fail: (reason) => failAt(node, reason) });
      return { value, size: 1 + Math.floor((node.source?.length ?? 0) / 64), depth: 0 };
    };

    const convertCollection = (node: Node, inFlow: boolean): Converted => {
      if (node.tag && !/^tag:yaml\.org,2002:(map|seq)$/.test(node.tag))
        failAt(node, `a map or a list cannot have the tag ${quote(node.tag)}; remove it`);
      const whole: Converted = { value: undefined, size: 1, depth: 1 };
      const isFlow = inFlow || ('flow' in node && node.flow === true);
      const child = (part: unknown): unknown => {
        const { value, size, depth } = convert(part, isFlow);
        whole.size += size;
        whole.depth = Math.max(whole.depth, depth + 1);
        return value;
      };
      whole.value = isSeq(node) ? node.items.map(child) : convertMap(node as YAMLMap, child);
      return whole;
    };

    const convertMap = ({ items }: YAMLMap, child: (part: unknown) => unknown): unknown => {
      const entries = new Map<string, unknown>();
      const written = new Set<string>();
      for (const { key: keyNode, value: valueNode } of items) {
        const refuse = (reason: string): never => failAt(keyNode ?? valueNode, reason);
        const [key, value] = [keyOf(child(keyNode), keyNode, refuse), child(valueNode)];
        if (!isJson && valueNode && !standsBeforeColon(keyNode, source))
          refuse('a key and its colon must be on one line, and within 1,024 characters');
        if (key === '<<' && isScalar(keyNode) && keyNode.type === 'PLAIN') {
          if (isAlias(valueNode) && !isObject(value)) refuse('<< can only merge maps');
          // As in go-yaml: the first map of a list wins, and a merge overrides the keys that stand before it.
          for (const merged of [value].flat().reverse()) {
            for (const entry of Object.entries(isObject(merged) ? merged : refuse('<< can only merge maps')))
              entries.set(...entry);
          }
          continue;
        }
        if (written.has(key) && !allowRepeatedKeys)
          refuse(`the key ${quote(key)} is repeated; remove one, or put --- between two objects`);
        written.add(key);
        entries.set(key, value);
      }
      return Object.fromEntries(entries);
    };

    return convert(tree.contents, false).value;
  };
}

/** Whether a key and its colon are on one line. kubectl demands that even inside brackets, except behind a "?". */
function standsBeforeColon(key: unknown, source: string): boolean {
  const [start = 0, end = 0] = (isNode(key) && key.range) || [];
  if (source.startsWith('? ', start - 2)) return true;
  return /^[ \t]*:/.test(source.slice(end, start + 1024)) && !source.slice(start, end).includes('\n');
}
