import type { KubeObject } from '../../domain/kubernetes/object.js';
import { CLUSTER_ANNOTATION } from '../../domain/rbac/mark.js';
import { compareText } from '../../domain/values/text.js';
import type { Link } from '../fleet/link.js';
import type { Member } from './member.js';

/** The Clusters through which our objects on a member were written. */
function writersOn(member: Member): Set<string | undefined> {
  return new Set(member.ours().map(({ metadata }) => metadata.annotations?.[CLUSTER_ANNOTATION]));
}

/**
 * The wanted Clusters that reach the same API server as `member`. One that has not connected yet is judged by the
 * objects that it wrote there: waiting for it would let a dead cluster hold up the others.
 */
export function twinsOf(member: Member, links: Iterable<Link>): Link[] {
  const { identity } = member.connection;
  let writers: Set<string | undefined> | undefined;
  return [...links].filter((link) => {
    if (identity === undefined || !link.wanted || link.current === member) return false;
    const known = link.current?.connection.identity;
    if (known !== undefined) return known === identity;
    if (link.members.includes(member)) return false;
    writers ??= writersOn(member);
    return writers.has(link.name);
  });
}

/** Creation times are in whole seconds, so between equals the one that is already at work stays. */
export function isOlder(first: KubeObject, second: KubeObject, member: Member): boolean {
  const byTime = compareText(first.metadata.creationTimestamp ?? '', second.metadata.creationTimestamp ?? '');
  if (byTime !== 0) return byTime < 0;
  const writers = writersOn(member);
  const [firstWrote, secondWrote] = [writers.has(first.metadata.name), writers.has(second.metadata.name)];
  return firstWrote === secondWrote ? first.metadata.name < second.metadata.name : firstWrote;
}
