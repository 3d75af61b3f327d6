import { CST, isMap, isScalar, isSeq, Pair, Scalar, YAMLMap, YAMLSeq } from 'yaml';
import {
  CURRENT_VERSION,
  convertBinding,
  LEGACY_VERSION,
  withMergedTeams,
} from '../domain/greenhouse/binding-mutation.js';
import { InputError } from '../domain/values/fault.js';
import { dig, equivalent, isObject, parseOrUndefined } from '../domain/values/json.js';
import { readDocuments, type SourceDocument } from './documents.js';
import { composeTree, lex } from './yaml.js';

/** The value with every TeamRoleBinding in it migrated. Conflicting roles are left for their author to settle. */
function migrated(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(migrated);
  if (!isObject(value)) return value;
  if (Array.isArray(value.items)) return { ...value, items: value.items.map(migrated) };
  if (value.kind !== 'TeamRoleBinding' || !isObject(value.spec)) return value;
  const { roleRef, teamRoleRef } = value.spec;
  if (value.apiVersion === LEGACY_VERSION)
    return roleRef && teamRoleRef && roleRef !== teamRoleRef ? value : convertBinding(value, CURRENT_VERSION);
  return value.apiVersion === CURRENT_VERSION && 'teamRef' in value.spec
    ? { ...value, spec: withMergedTeams(value.spec) }
    : value;
}

/**
 * Migrates `teamRef` and v1alpha1 bindings in a file's text. Documents that need nothing stay byte for byte.
 * The result is read back before it is returned: it must mean what conversion gives, and have every comment.
 */
export function migrateText(text: string, file: string): string {
  const documents = readDocuments(text, file);
  const outdated = documents.filter(({ value }) => !equivalent(value, migrated(value)));
  const [first] = outdated;
  if (!first) return text;

  try {
    const parts = outdated.flatMap((document, index) => [
      text.slice(outdated[index - 1]?.end ?? 0, document.start),
      rewrite(document, text.slice(document.start, document.end)),
    ]);
    const result = parts.join('') + text.slice(outdated.at(-1)?.end);
    const meansTheSame = equivalent(
      readDocuments(result, file).map(({ value }) => value),
      documents.map(({ value }) => migrated(value)),
    );
    if (meansTheSame && equivalent(commentsOf(result), commentsOf(text))) return result;
  } catch {
    // Such as an anchor that moved behind its alias. The message below covers it.
  }
  throw new InputError(
    `${file}:${first.lineOf([])}: cannot migrate this file without changing what its anchors or comments say; edit it by hand`,
  );
}

function commentsOf(text: string): string[] {
  return [...lex(text)].flatMap((lexeme) => (CST.tokenType(lexeme) === 'comment' ? [lexeme.trim()] : [])).sort();
}

function rewrite({ value }: SourceDocument, source: string): string {
  if (parseOrUndefined(source) !== undefined) {
    const lineEnd = source.endsWith('\n') ? '\n' : '';
    return JSON.stringify(migrated(value), null, /^[ \t]+/m.exec(source)?.[0]) + lineEnd;
  }
  const tree = composeTree(source, (_offset, reason) => {
    throw new InputError(reason);
  });
  migrateNode(tree.contents, value);
  const indentSeq = !/^( *)(?:- )?[\w.-]+:(?: *#.*)?\n\1- /m.test(source);
  const indent = /^(?:metadata|spec):.*\n( +)/m.exec(source)?.[1]?.length ?? 2;
  return tree.toString({ lineWidth: 0, indent, indentSeq, flowCollectionPadding: /[[{] /.test(source) });
}

function migrateNode(node: unknown, value: unknown): void {
  const items = isMap(node) ? node.get('items', true) : node;
  if (isSeq(items)) {
    const values = Array.isArray(value) ? value : dig(value, 'items');
    for (const [index, item] of items.items.entries())
      migrateNode(item, Array.isArray(values) ? values[index] : undefined);
    return;
  }
  const spec = isMap(node) && node.get('spec', true);
  if (!isMap(node) || !isMap(spec) || equivalent(value, migrated(value))) return;
  if (dig(value, 'apiVersion') === LEGACY_VERSION) {
    node.set('apiVersion', CURRENT_VERSION);
    moveRole(spec);
    moveClusters(spec);
  }
  moveTeam(spec, dig(migrated(value), 'spec', 'teamRefs'));
}

type Entry = Pair<Scalar, unknown>;

function entryOf(map: YAMLMap, key: string): Entry | undefined {
  return map.items.find((pair): pair is Entry => isScalar(pair.key) && pair.key.value === key);
}

/** Removes an entry, and puts its comments above another. */
function absorb(map: YAMLMap, removed: Entry, target: Entry): void {
  const comments = [
    target.key.commentBefore,
    removed.key.commentBefore,
    isScalar(removed.value) && removed.value.comment,
  ];
  target.key.commentBefore = comments.filter(Boolean).join('\n') || undefined;
  map.items.splice(map.items.indexOf(removed), 1);
}

function moveRole(spec: YAMLMap): void {
  const [old, current] = [entryOf(spec, 'roleRef'), entryOf(spec, 'teamRoleRef')];
  if (old && current) absorb(spec, old, current);
  else if (old) old.key.value = 'teamRoleRef';
}

function moveClusters(spec: YAMLMap): void {
  const [name, selector] = [entryOf(spec, 'clusterName'), entryOf(spec, 'clusterSelector')];
  const inner = new YAMLMap();
  if (name) inner.items.push(new Pair(new Scalar('clusterName'), name.value));
  if (selector) inner.items.push(new Pair(new Scalar('labelSelector'), selector.value));
  const outer = selector ?? name;
  if (!outer) return;
  outer.key.value = 'clusterSelector';
  outer.value = inner;
  if (!name || !selector) return;
  name.value = null;
  absorb(spec, name, selector);
}

function moveTeam(spec: YAMLMap, teams: unknown): void {
  const [single, list] = [entryOf(spec, 'teamRef'), entryOf(spec, 'teamRefs')];
  if (!single) return;
  const wanted = Array.isArray(teams) ? teams.length : 0;
  if (list && isSeq(list.value)) {
    if (wanted > list.value.items.length) {
      list.value.items.push(single.value);
      single.value = null;
    }
    absorb(spec, single, list);
    return;
  }
  if (list) absorb(spec, list, single);
  single.key.value = 'teamRefs';
  single.value = Object.assign(new YAMLSeq(), { items: wanted > 0 ? [single.value] : [] });
}
