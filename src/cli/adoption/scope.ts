import type { CandidateOptions } from '../../domain/adoption/candidates.js';
import { splitQualifiedName } from '../../domain/kubernetes/object.js';
import { RESTRICTING_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { didYouMean } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { quote, suggest } from '../../domain/values/text.js';
import type { MemberFlags } from '../members/sources.js';
import type { Source } from '../sources.js';

// What `import` and `prune` work on: one organization, and some of its Clusters.

export interface AdoptionFlags extends MemberFlags, CandidateOptions {
  namespace: string;
  cluster?: string[];
  all?: boolean;
  output: 'text' | 'json';
}

/**
 * `import` and `prune` must see all of these, or they could take an object for missing that is there. Only Guardrails
 * and AccessLocks are left out for a caller who may not read them.
 */
export const DECLARING_TYPES = [
  TYPES.Cluster,
  TYPES.Team,
  TYPES.TeamRole,
  TYPES.TeamRoleBinding,
  TYPES.AccessPolicy,
  ...RESTRICTING_TYPES,
];

/** Makes a test of whether `--cluster` leaves a place in. It throws if the flag names no Cluster and no member. */
export function clusterFilter(flags: AdoptionFlags, source: Source | undefined): (place: string) => boolean {
  const { cluster: asked, namespace, memberContext = [], memberFiles = [] } = flags;
  const given = [...memberContext, ...memberFiles].map(({ cluster }) => clusterNameOf(cluster, namespace));
  const known = [
    ...[...(source ? listOf(source.state, TYPES.Cluster, namespace) : [])].map(({ metadata }) => metadata.name),
    ...given,
  ];
  if (known.length === 0) throw new InputError(`the organization ${quote(namespace)} has no Cluster on the hub`);
  const names = asked?.map((name) => clusterNameOf(name, namespace));
  const unknown = names?.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new InputError(`there is no Cluster ${quote(unknown)}${didYouMean(suggest(unknown, known))}`);
  const unread = flags.members ? undefined : names?.find((name) => !given.includes(name));
  if (unread !== undefined)
    throw new InputError(`no flag reads the Cluster ${quote(unread)}; add --members, or give its context`);
  return (place) => names?.includes(clusterNameOf(place, namespace)) ?? true;
}

/** A Cluster may be written with its organization. */
export function clusterNameOf(place: string, organization: string): string {
  const [namespace, name] = splitQualifiedName(place);
  return namespace === organization ? name : place;
}
