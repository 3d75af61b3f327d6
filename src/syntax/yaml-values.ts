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
import { keyOf, scalarValue } from './scalars.js';
import type { Fail } from './syntax-fault.js';
import { startOf, TOO_DEEP } from './yaml.js';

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

/** YAML 1.2 asks this only outside brackets. A key behind a "?" is exempt. */
function standsBeforeColon(key: unknown, source: string): boolean {
  const [start = 0, end = 0] = (isNode(key) && key.range) || [];
  if (source.startsWith('? ', start - 2)) return true;
  return /^[ \t]*:/.test(source.slice(end, start + 1024)) && !source.slice(start, end).includes('\n');
}
