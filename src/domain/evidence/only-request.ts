import { clusterRoleFor, sourceName } from '../greenhouse/cluster-role.js';
import { inspectTeamRole } from '../greenhouse/team-role.js';
import { splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf } from '../kubernetes/state.js';
import { effectiveRules } from '../rbac/aggregation.js';
import { ANYTHING } from '../rbac/evaluation.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { subjectKey } from '../rbac/subject.js';
import { clustersOf, grantName } from '../requests/bindings.js';
import { type StoredRequest, specOf, statusOf } from '../requests/request.js';
import type { Holding } from '../review/holdings.js';
import type { MemberReading } from '../review/members.js';
import { referencedRole } from '../review/referenced-roles.js';
import type { Survey } from '../review/survey.js';
import { parseTime, SECOND } from '../values/time.js';
import type { AuditEvent } from './event.js';
import { bindingInReason, type Check, checksOf, HoldingIndex, keysOf, thoseThatAllow } from './replay.js';

// Which of a requester's actions needed the request.

/** The rules that a request's TeamRole has on a cluster today. The request's own binding is usually gone by now. */
function rulesOfRequest(request: StoredRequest, survey: Survey, place: string, member?: MemberReading): PolicyRule[] {
  const { namespace = '' } = request.metadata;
  const stored = survey.state.of(TYPES.TeamRole)?.get(namespace, specOf(request).terms?.teamRoleRef ?? '');
  if (!stored) return [];
  const [role, roles] = [inspectTeamRole(stored).object, survey.rolesOn(place)];
  const reference = role.spec?.clusterRoleRef;
  if (reference !== undefined) return referencedRole(reference, roles, member).rules;
  return effectiveRules(clusterRoleFor(role), roles);
}

/** Makes a function that says whether an event needed the request: that allows it, and no other grant of the user does. */
export function onlyRequestTest(
  request: StoredRequest,
  survey: Survey,
  place: string,
  member: MemberReading | undefined,
): (event: AuditEvent) => boolean {
  const [organization, cluster] = splitQualifiedName(place);
  const { terms } = specOf(request);
  const binding = grantName(request, cluster);
  const grantsOf = (one: StoredRequest): Pick<Holding, 'namespace' | 'rules'>[] => {
    const [{ namespaces = [] }, rules] = [specOf(one), rulesOfRequest(one, survey, place, member)];
    return (namespaces.length > 0 ? namespaces : [undefined]).map((namespace) => ({ namespace, rules }));
  };
  const own = grantsOf(request);
  const otherRequests = [...listOf(survey.state, TYPES.AccessRequest)].flatMap((one) => {
    const isTheirs = one.metadata.namespace === organization && specOf(one).terms?.username === terms?.username;
    if (!isTheirs || one.metadata.name === request.metadata.name || !clustersOf(one).includes(cluster)) return [];
    const { grantedAt = '', endedAt } = statusOf(one);
    return { from: parseTime(grantedAt), to: endedAt ? parseTime(endedAt) : Infinity, grants: grantsOf(one) };
  });
  const others = new HoldingIndex<Holding>();
  for (const holding of survey.on(place).held.filter(({ source }) => source.name !== binding))
    for (const subject of holding.subjects)
      others.add(subjectKey(subject), holding.isRoleUnknown ? { ...holding, rules: ANYTHING } : holding);
  const { reserved } = survey.state;

  return (event) => {
    const named = bindingInReason(event.reason);
    const needsRequest = (check: Check): boolean => {
      if (check.identity.name !== terms?.username || check.doubt) return false;
      if (check.identity.groups?.includes('system:masters')) return false;
      // The reason also knows of other authorizers, and of bindings that are gone or were not read.
      const isAllowed =
        check.hasReason && event.reason !== ''
          ? sourceName(named?.name ?? '', organization) === binding
          : thoseThatAllow(own, check, reserved).length > 0;
      const older = others.find(keysOf(check.identity), check.namespace).filter((one) => !mayBeLater(one, event));
      const asked = otherRequests.flatMap(({ from, to, grants }) => (from <= event.at && event.at <= to ? grants : []));
      return isAllowed && thoseThatAllow([...older, ...asked], check, reserved).length === 0;
    };
    return checksOf(event).some(needsRequest);
  };
}

/** An object's time has whole seconds, so a binding can seem to be older than the request that made it. */
const mayBeLater = ({ createdAt = 0 }: Holding, { at }: AuditEvent): boolean => createdAt + SECOND > at;
