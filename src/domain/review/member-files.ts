import { checkNamespaceName, checkRbacManifest, type RbacKind } from '../check/rbac-manifests.js';
import { isDnsLabel, UNKNOWN_NAMESPACE } from '../kubernetes/names.js';
import type { KubeObject, Labels } from '../kubernetes/object.js';
import { RBAC } from '../kubernetes/resource-types.js';
import { effectiveRules } from '../rbac/aggregation.js';
import { AUTOUPDATE } from '../rbac/built-in.js';
import { defaultRoles } from '../rbac/default-roles.js';
import { describeObject, type Live } from '../rbac/managed.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { getOrInsert } from '../values/collections.js';
import type { Report } from '../values/fault.js';
import { canonical, dig, isObject, type JsonObject } from '../values/json.js';
import { memberObjectReader } from './members.js';

/** One object as a file gives it. */
export interface Definition {
  object: Live;
  /** It was not exported from a cluster, so a built-in role of its name keeps its own rules too. */
  addsToBuiltIn: boolean;
}

const NAME_LABEL = 'kubernetes.io/metadata.name';

/** Reads manifests as the API server would store them. It gives nothing for one without a usable name or role. */
export function definitionReader(): (
  kind: RbacKind | 'Namespace',
  manifest: JsonObject,
  report: Report,
) => Definition | undefined {
  const readObject = memberObjectReader();
  return (kind, manifest, report) => {
    if (kind !== 'Namespace') checkRbacManifest(kind, manifest, report);
    const metadata = isObject(manifest.metadata) ? manifest.metadata : {};
    const { name } = metadata;
    if (typeof name !== 'string' || name === '') return undefined;
    const namespace = kind === 'Role' || kind === 'RoleBinding' ? namespaceOf(metadata.namespace, report) : undefined;
    const isBinding = kind === 'RoleBinding' || kind === 'ClusterRoleBinding';
    const { rules, aggregationRule, roleRef, subjects } = manifest;
    const raw: KubeObject = {
      metadata: { ...metadata, name, namespace },
      ...(isBinding && { roleRef, subjects }),
      ...((kind === 'Role' || kind === 'ClusterRole') && { rules }),
      ...(kind === 'ClusterRole' && { aggregationRule }),
    };
    const object = readObject(kind, raw);
    if (isBinding && !object.roleRef?.name) return undefined;
    if (kind === 'Namespace') {
      if (!isDnsLabel(name)) return undefined;
      object.metadata.labels = { ...object.metadata.labels, [NAME_LABEL]: name };
    }
    object.subjects = object.subjects?.filter((subject) => subject.name).map(withDefaults);
    return { object, addsToBuiltIn: dig(metadata, 'annotations', AUTOUPDATE) === undefined };
  };
}

function namespaceOf(written: unknown, report: Report): string {
  if (typeof written !== 'string' || written === '' || written === UNKNOWN_NAMESPACE) return UNKNOWN_NAMESPACE;
  checkNamespaceName(written, 'metadata.namespace', report);
  return isDnsLabel(written) ? written : UNKNOWN_NAMESPACE;
}

/** kustomize gives a ServiceAccount its namespace also in a ClusterRoleBinding, where the API server demands one. */
function withDefaults({ kind, name, namespace }: Subject): Subject {
  if (kind === 'ServiceAccount') return { kind, name, namespace: namespace || UNKNOWN_NAMESPACE };
  return { apiGroup: RBAC, kind, name, ...(namespace && { namespace }) };
}

/** An object that is defined in several ways, with one definition of each. */
export interface Conflict<D> {
  object: Live;
  ways: D[];
}

/** Whether the definitions differ in who gets what, and not only in their marks or in order. */
export function differInMeaning({ ways }: Conflict<Definition>): boolean {
  const meaningOf = ({ object: { rules = [], aggregationRule, roleRef, subjects = [] } }: Definition): string =>
    canonical([rules.map(canonical).sort(), aggregationRule, roleRef, [...new Set(subjects.map(subjectKey))].sort()]);
  return new Set(ways.map(meaningOf)).size > 1;
}

/** What a cluster would hold. Of an object with several definitions, nothing is lost. */
export function memberObjects<D extends Definition>(
  definitions: readonly D[],
): { objects: Live[]; conflicts: Conflict<D>[] } {
  const byName = new Map<string, Map<string, D>>();
  for (const definition of definitions) {
    const ways = getOrInsert(byName, describeObject(definition.object), () => new Map<string, D>());
    getOrInsert(ways, canonical(definition.object), () => definition);
  }
  const conflicts = [...byName.values()].flatMap((byContent) => {
    const ways = [...byContent.values()];
    return ways[1] ? { object: ways[1].object, ways } : [];
  });

  const versions = new Map([...byName].map(([key, ways]) => [key, [...ways.values()].map(({ object }) => object)]));
  const readObject = memberObjectReader();
  for (const role of defaultRoles()) {
    const key = describeObject(role);
    if ([...(byName.get(key)?.values() ?? [])].every(({ addsToBuiltIn }) => addsToBuiltIn))
      getOrInsert(versions, key, () => []).push(readObject(role.kind, role));
  }

  const all = [...versions.values()];
  const parts = all.flat().flatMap(asParts);
  const objects = all.flatMap((some) => (some[0]?.roleRef ? some : withAggregatedRules(some.reduce(joined), parts)));
  return { objects, conflicts };
}

/** What an aggregated role can collect of this object. In a dump, rules may come from roles that were not exported. */
function asParts(object: Live): Live[] {
  if (object.kind !== 'ClusterRole') return [];
  return object.aggregationRule ? [object, { ...object, aggregationRule: undefined }] : [object];
}

function withAggregatedRules(role: Live, parts: Live[]): Live {
  return role.aggregationRule ? { ...role, rules: union(role.rules, effectiveRules(role, parts)) } : role;
}

function union<T>(first: T[] = [], second: T[] = []): T[] {
  const known = new Set(first.map(canonical));
  return [...first, ...second.filter((entry) => !known.has(canonical(entry)))];
}

/** One role or Namespace with all that two definitions have. */
function joined(first: Live, second: Live): Live {
  const selectors = union(first.aggregationRule?.clusterRoleSelectors, second.aggregationRule?.clusterRoleSelectors);
  return {
    ...first,
    metadata: { ...first.metadata, labels: joinedLabels(first.metadata.labels, second.metadata.labels) },
    rules: union(first.rules, second.rules),
    aggregationRule: selectors.length > 0 ? { clusterRoleSelectors: selectors } : undefined,
  };
}

/** Of two values for a label, "true" wins, since that is the value by which the built-in roles collect another. */
function joinedLabels(first: Labels = {}, second: Labels = {}): Labels {
  return { ...second, ...first, ...Object.fromEntries(Object.entries(second).filter(([, value]) => value === 'true')) };
}
