import { OWNED_BY } from '../admission/rule.js';
import type { KubeObject } from '../kubernetes/object.js';
import { GREENHOUSE, TYPES } from '../kubernetes/resource-types.js';
import { parseServiceAccount } from '../rbac/subject.js';
import { clip, printable } from '../values/text.js';
import { isSupportGroup, memberGroup, SUPPORT_GROUP_PREFIX } from './labels.js';

export interface OwnershipRequest {
  user: string;
  groups: readonly string[];
  /** Absent for a request that is not about a resource. */
  resource?:
    | { verb?: string; group?: string; resource?: string; subresource?: string; namespace?: string; name?: string }
    | undefined;
}

export interface ObjectRef {
  group: string;
  plural: string;
  namespace: string;
  name: string;
}

/** Never a denial: `allowed: false` leaves the question to the other authorizers. */
export interface OwnershipDecision {
  allowed: boolean;
  reason: string;
}

export interface OwnershipSettings {
  requireOrganizationGroup: boolean;
  /** It throws if it cannot tell. */
  isLocked(user: string, organization: string): boolean;
}

const OWNER_VERBS = ['get', 'update', 'patch', 'delete'];
const NO_TEAM = 'user has no support-group claims and is not an authorized ServiceAccount';

const noOpinion = (reason: string): OwnershipDecision => ({ allowed: false, reason });
const shown = (name: string): string => printable(clip(name, 253));

/**
 * Decides whether a caller's team owns an object. It yields each object that it needs and is sent back that object
 * or `undefined`, so the caller chooses between a cache and a live read, and this stays free of I/O.
 */
export function* decideOwnership(
  { user, groups, resource }: OwnershipRequest,
  { requireOrganizationGroup, isLocked }: OwnershipSettings,
): Generator<ObjectRef, OwnershipDecision, KubeObject | undefined> {
  const { verb = '', group, resource: plural, subresource, namespace, name } = resource ?? {};
  if (group !== GREENHOUSE || !plural) return noOpinion(`only resources in ${GREENHOUSE} have owners`);
  if (!namespace || !name || subresource)
    return noOpinion('ownership covers only one named, namespaced object, with no subresource');
  if (!OWNER_VERBS.includes(verb)) return noOpinion(`ownership grants only ${OWNER_VERBS.join(', ')}`);

  const claimed = groups.flatMap((entry) =>
    entry.startsWith(SUPPORT_GROUP_PREFIX) ? [entry.slice(SUPPORT_GROUP_PREFIX.length)] : [],
  );
  const isOutsider = requireOrganizationGroup && !groups.includes(memberGroup(namespace));
  const teams = isOutsider ? [] : claimed.filter((team) => team !== '');
  const account = parseServiceAccount(user);
  if (account?.namespace === namespace) {
    const stored = yield { ...TYPES.ServiceAccount, ...account };
    if (!stored && teams.length === 0) return noOpinion(`ServiceAccount ${shown(account.name)} not found`);
    const team = stored?.metadata.labels?.[OWNED_BY];
    if (team) teams.push(team);
  }
  if (teams.length === 0) {
    return noOpinion(
      isOutsider && claimed.length > 0 ? `user is not in the group ${shown(memberGroup(namespace))}` : NO_TEAM,
    );
  }

  const object = yield { group, plural, namespace, name };
  if (!object) return noOpinion(`${shown(plural)} ${shown(name)} not found`);
  const owner = object.metadata.labels?.[OWNED_BY];
  if (!owner) return noOpinion('resource has no owned-by label');
  const team = yield { ...TYPES.Team, namespace, name: owner };
  if (!team || !isSupportGroup(team) || team.metadata.deletionTimestamp) {
    return noOpinion(`team ${shown(owner)} is not a support-group${team ? '' : ': no such Team exists'}`);
  }
  if (!teams.includes(owner)) return noOpinion('support-group does not match resource owner');
  if (isLocked(user, namespace)) return noOpinion('user is locked by an AccessLock');
  return { allowed: true, reason: `support-group ${shown(owner)} owns this resource` };
}
