import type { Caller } from '../admission/rule.js';
import { selectsCluster } from '../greenhouse/binding.js';
import { isBeingDeleted } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { compareText, listNames, plural, printable } from '../values/text.js';
import { isEligible, nameOnMembers } from './coverage.js';
import { inspectPolicy } from './policy.js';

/** What one person may ask for under one policy. */
export interface Offer {
  policy: string;
  role: string;
  clusters: string[];
  /** Empty if any namespace, or the whole cluster, may be asked for. */
  namespaces: readonly string[];
  maxDuration: string;
  approvals: number;
  approverTeams: readonly string[];
}

export function offersTo(person: Caller, organization: string, state: State): Offer[] {
  const all = [...listOf(state, TYPES.Cluster, organization)].filter((cluster) => !isBeingDeleted(cluster));
  return [...listOf(state, TYPES.AccessPolicy, organization)]
    .flatMap((stored): Offer[] => {
      const { object: policy, fault } = inspectPolicy(stored);
      if (fault || isBeingDeleted(stored) || !isEligible(person, policy, state) || !nameOnMembers(person, policy))
        return [];
      const { role, namespaces, maxDuration, approvals = 0, approverTeams } = policy;
      const clusters = all.filter((cluster) => selectsCluster(policy, cluster)).map(({ metadata }) => metadata.name);
      const offer = { policy: stored.metadata.name, role, clusters: clusters.sort(), namespaces, maxDuration };
      return clusters.length > 0 ? [{ ...offer, approvals, approverTeams }] : [];
    })
    .sort((left, right) => compareText(left.policy, right.policy));
}

export function describeApprovals({ approvals, approverTeams }: Pick<Offer, 'approvals' | 'approverTeams'>): string {
  return approvals === 0 ? 'no approval' : `${plural(approvals, 'approval')} from Team ${listNames(approverTeams)}`;
}

function describeOffer(offer: Offer): string {
  const { policy, role, clusters, namespaces, maxDuration } = offer;
  const within = namespaces.length > 0 ? ` in namespace ${listNames(namespaces)}` : '';
  const where = `on ${listNames(clusters)}${within}`;
  return `${policy} (${printable(role)} ${where}, for up to ${maxDuration}, with ${describeApprovals(offer)})`;
}

const MOST_SHOWN = 5;

/** For a refusal. The policy that was asked for comes first. */
export function describeAlternatives(offers: Offer[], asked: string | undefined): string {
  if (offers.length === 0) return 'No policy in this organization is open to you';
  const ordered = [...offers].sort((left, right) => Number(right.policy === asked) - Number(left.policy === asked));
  const rest = offers.length > MOST_SHOWN ? `; "rolegate requests" shows ${offers.length - MOST_SHOWN} more` : '';
  return `You may ask for ${ordered.slice(0, MOST_SHOWN).map(describeOffer).join('; or ')}${rest}`;
}
