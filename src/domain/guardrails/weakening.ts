import { clusterTermsOf } from '../greenhouse/cluster-terms.js';
import { matchesEntry } from '../kubernetes/names.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { selectsNoMoreThan } from '../kubernetes/selector-terms.js';
import { listOf, type State } from '../kubernetes/state.js';
import { allowsNoMore } from '../rbac/diff.js';
import { listNames } from '../values/text.js';
import { ENFORCEMENTS, type Exception, type Guardrail, guardrailOf, guardrailsIn, holdsOn } from './guardrail.js';
import { isAtLeastAsStrict } from './violation.js';

// What a change takes away from the Guardrails. Where it is hard to tell whether one is weaker, it counts as weaker.

const isWithin = (inner: readonly string[] | undefined, outer: readonly string[] | undefined): boolean =>
  !outer || (inner?.every((name) => outer.some((entry) => matchesEntry(entry, name))) ?? false);

function isNoWider(exception: Exception, than: Exception): boolean {
  const { subject, risks, clusters, until = Number.POSITIVE_INFINITY } = exception;
  return (
    subject === than.subject &&
    isWithin(risks, than.risks) &&
    isWithin(clusters, than.clusters) &&
    until <= (than.until ?? Number.POSITIVE_INFINITY)
  );
}

/** Each way in which `after` forbids less than `before`, as the end of a sentence that starts with "it". */
function weaknessesOf(before: Guardrail, after: Guardrail | undefined, now: number): string[] {
  if (!after) return ['is deleted'];
  const dropped = before.risks.filter((id) => !after.risks.includes(id));
  const excepted = after.exceptions
    .filter(({ until }) => until === undefined || now < until)
    .filter((exception) => !before.exceptions.some((earlier) => isNoWider(exception, earlier)))
    .map(({ subject }) => subject);
  const holdsOnFewer =
    !isWithin(before.organizations, after.organizations) ||
    !selectsNoMoreThan(clusterTermsOf(before), clusterTermsOf(after));
  const allowsMore = after.allowOnRequest && !isAtLeastAsStrict(after.allowOnRequest, before.allowOnRequest);
  return [
    ENFORCEMENTS.indexOf(after.enforcement) < ENFORCEMENTS.indexOf(before.enforcement) &&
      `goes from ${before.enforcement} to ${after.enforcement}`,
    holdsOnFewer && 'may hold on fewer Clusters',
    !isWithin(before.namespaces, after.namespaces) && 'holds in fewer namespaces',
    dropped.length > 0 && `no longer forbids ${dropped.join(', ')}`,
    !allowsNoMore(before.rules, after.rules) && 'no longer forbids all of its rules',
    before.handMade && !after.handMade && 'no longer forbids hand-made bindings',
    allowsMore && 'allows more on request',
    excepted.length > 0 && `has a new or wider exception for ${listNames(excepted)}`,
  ].filter((weakness) => typeof weakness === 'string');
}

/** A Guardrail that forbids less after a change. */
export interface Weakening {
  guardrail: string;
  /** Such as `no longer forbids admin`. */
  changes: string[];
}

const sameClusterIn = ({ metadata }: KubeObject, state: State): KubeObject | undefined =>
  state.of(TYPES.Cluster)?.get(metadata.namespace ?? '', metadata.name);
const namesOf = (clusters: KubeObject[]): string => listNames(clusters.map(({ metadata }) => qualifiedName(metadata)));

export function weakenedGuardrails(before: State, after: State, now: number): Weakening[] {
  return guardrailsIn(before).flatMap((guardrail) => {
    const stored = after.of(TYPES.Guardrail)?.get('', guardrail.name);
    const leaving = [...listOf(before, TYPES.Cluster)].flatMap((cluster) => {
      const relabelled = sameClusterIn(cluster, after);
      const leaves = relabelled && holdsOn(guardrail, cluster) && !holdsOn(guardrail, relabelled);
      return leaves ? cluster : [];
    });
    // A Cluster that is deleted while another appears may be the same server under a new name.
    const deleted = [...listOf(before, TYPES.Cluster)].filter(
      (cluster) => holdsOn(guardrail, cluster) && !sameClusterIn(cluster, after),
    );
    const successors = [...new Set(deleted.map(({ metadata }) => metadata.namespace))]
      .flatMap((organization) => [...listOf(after, TYPES.Cluster, organization)])
      .filter((cluster) => !holdsOn(guardrail, cluster) && !sameClusterIn(cluster, before));
    const changes = weaknessesOf(guardrail, stored && guardrailOf(stored), now);
    if (leaving.length > 0) changes.push(`no longer holds on ${namesOf(leaving)}, whose labels change`);
    if (successors[0])
      changes.push(`does not hold on the new ${namesOf(successors)}, which may replace ${namesOf(deleted)}`);
    return changes.length > 0 ? { guardrail: guardrail.name, changes } : [];
  });
}
