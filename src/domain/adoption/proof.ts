import { identityOf, stateOf } from '../check/apply.js';
import { type KubeObject, splitQualifiedName } from '../kubernetes/object.js';
import { OUR_TYPES, TYPES } from '../kubernetes/resource-types.js';
import { listOf } from '../kubernetes/state.js';
import { describeObject } from '../rbac/managed.js';
import { describePlace } from '../rbac/places.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { subjectKey } from '../rbac/subject.js';
import { type Allowance, holdingFinder, permissionsBeyond } from '../review/covering.js';
import { type Declaration, declarationsIn, isBinding } from '../review/declarations.js';
import { describeSource } from '../review/entry.js';
import { fleetRbac, grantHoldings, type Holding } from '../review/holdings.js';
import { append, memoized } from '../values/collections.js';
import { NO_PROGRESS } from '../values/progress.js';
import type { Candidate } from './candidates.js';
import type { Import, ImportOptions } from './import.js';

export interface Proof {
  /** How many of each it has compared. */
  subjects: number;
  clusters: number;
  /** Where the manifests differ from the bindings that were taken. The proof holds if there is none. */
  differences: string[];
}

type Held = Allowance & Pick<Holding, 'subjects'>;

/**
 * Compares what manifests grant with what the bindings that were taken allow, for every subject and namespace on every
 * known Cluster. `written` are the objects as they were read back from the text, and the reconciler's own function says
 * what they grant, so the proof rests on nothing that the import has worked out.
 */
export function proveImport(written: KubeObject[], taken: Import['taken'], options: ImportOptions): Proof {
  const { organization, state, members, now, progress = NO_PROGRESS } = options;
  const existing = OUR_TYPES.flatMap((type): KubeObject[] => [...listOf(state, type, organization)]);
  const standIns = [...members.keys()].map((name) => ({
    apiVersion: 'greenhouse.sap/v1alpha1',
    kind: 'Cluster',
    metadata: { namespace: organization, name },
  }));
  const before = stateOf([...standIns, ...existing], true, state.reserved);
  const after = stateOf([...standIns, ...existing, ...written], true, state.reserved);
  const [was, is] = [declarationsIn(before, now), declarationsIn(after, now)];
  const identities = new Set(existing.map(identityOf));
  const differences = [
    ...written
      .filter((object) => identities.has(identityOf(object)))
      .map((one) => `${describeObject(one)} exists already`),
    ...changedDeclarations(was, is),
  ];

  const fleet = fleetRbac(after, now, { declarations: is });
  const isOld = ({ grant }: { grant: { name: string } }): boolean =>
    !!before.of(TYPES.TeamRoleBinding)?.get(organization, grant.name);
  const [used, subjects] = [new Set(taken.values()), new Set<string>()];
  const byCluster = new Map<string, Candidate[]>();
  for (const candidate of taken.keys()) append(byCluster, candidate.ref.cluster, candidate);
  const places = fleet.places.filter((place) => splitQualifiedName(place)[0] === organization);
  const beyond = comparer();
  for (const [index, place] of places.entries()) {
    progress('Proving the import', index, places.length);
    const [, cluster] = splitQualifiedName(place);
    const [member, old] = [members.get(cluster), byCluster.get(cluster) ?? []];
    const grants = fleet.grantsOn(place).filter((one) => isBinding(one) && (!isOld(one) || used.has(one.grant.name)));
    // Each Cluster starts anew, so that the holdings of a whole fleet are never in memory together.
    const holdingsOf = grantHoldings()(
      grants,
      member?.objects?.filter(({ kind }) => kind === 'ClusterRole') ?? [],
      member,
    );
    // A TeamRoleBinding that was there before may grant more, which is not the import's doing.
    const added = grants.filter((one) => !isOld(one)).flatMap(holdingsOf);
    const all = added.concat(grants.filter(isOld).flatMap(holdingsOf));
    for (const line of beyond(added, old, 'gains').concat(beyond(old, all, 'loses')))
      differences.push(`${line} on ${cluster}`);
    for (const candidate of old) for (const subject of candidate.subjects) subjects.add(subjectKey(subject));
  }
  return { subjects: subjects.size, clusters: places.length, differences };
}

/** A new Team or TeamRole could be one that an existing binding or policy names. */
function changedDeclarations(before: Declaration[], after: Declaration[]): string[] {
  const sourceOf = ({ circumstances }: Declaration): string => describeSource(circumstances.source);
  const summaryOf = ({ grantOn }: Declaration): string => JSON.stringify([grantOn().state, grantOn().subjects]);
  const earlier = new Map(before.map((one) => [sourceOf(one), summaryOf(one)]));
  const changed = after.filter((one) => earlier.has(sourceOf(one)) && earlier.get(sourceOf(one)) !== summaryOf(one));
  return changed.map((one) => `${sourceOf(one)} would grant something else`);
}

/** Makes a function that says what subjects may do under `these` and not under `others`. */
function comparer(): (these: Held[], others: Held[], change: string) => string[] {
  // Thousands of bindings share a few lists of rules, so each pair of lists is compared once.
  const isWithin = memoized((rules: PolicyRule[]) =>
    memoized((than: PolicyRule[]) => permissionsBeyond(onWholeCluster(rules), [onWholeCluster(than)]).length === 0),
  );
  return (these, others, change) => {
    const find = holdingFinder(others);
    const lines: string[] = [];
    for (const given of these) {
      for (const subject of given.subjects.map(subjectKey)) {
        const held = find(subject, given.namespace);
        if (!given.isRoleUnknown && held.some(({ rules }) => isWithin(given.rules)(rules))) continue;
        for (const permission of permissionsBeyond(given, held))
          lines.push(`${subject} ${change} ${permission} ${describePlace(given)}`);
      }
    }
    return lines;
  };
}

const onWholeCluster = (rules: PolicyRule[]): Allowance => ({
  namespace: undefined,
  roleKind: '',
  roleName: '',
  rules,
});
