import type { Inspected } from '../admission/rule.js';
import { clusterRoleFor } from '../greenhouse/cluster-role.js';
import type { TeamRole } from '../greenhouse/team-role.js';
import { type Guardrail, guardrailsByCluster, guardrailsIn, isEnforced } from '../guardrails/guardrail.js';
import { collectableBy, type MemberRoles, rulesBeside, takesFromOthers } from '../guardrails/role-rules.js';
import {
  holdersOf,
  isViolatedThroughout,
  mayViolate,
  type OnRequest,
  type Violation,
  violationOf,
  wideningOf,
} from '../guardrails/violation.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { failure, type Outcome } from '../kubernetes/status.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import type { Subject } from '../rbac/subject.js';
import { requestBehind, requestNamedBy } from '../requests/bindings.js';
import { isLocked, whyLocksAreUnknown } from '../requests/locked.js';
import { requestTermsOf } from '../requests/terms.js';

// The checks on a grant whose answer differs from subject to subject: those of AccessLocks and of Guardrails.

/** What stands against one subject of a grant in one place. */
export interface Restriction {
  subject: Subject;
  /** The subject is only reported, or is not added where it is missing, or is also taken out. */
  effect: 'report' | 'withhold' | 'revoke';
  /** Absent if the subject is withheld only because something cannot be read. */
  violation?: Violation | undefined;
  /** What cannot be read, for a binding's status. */
  unreadable?: Outcome | undefined;
}

/** The restrictions in one namespace or pattern, or without one on the whole cluster. `at` is a later time to ask about. */
export type Restrictions = (namespace: string | undefined, at?: number) => Restriction[];

/** What the checks have against single subjects of a grant. */
export interface SubjectLimits {
  /** The users that are left out everywhere. */
  locked?: Subject[] | undefined;
  /** Absent if nothing can stand against the other subjects. */
  restrictionsIn?: Restrictions | undefined;
}

interface Restricted {
  stored: KubeObject;
  organization: string;
  subjects: Subject[];
  role: Inspected<TeamRole> | undefined;
  hub: State;
  now: number;
}

const withholding = (subjects: Subject[], unreadable: Outcome): Restriction[] =>
  subjects.map((subject) => ({ subject, effect: 'withhold', unreadable }));

/** Takes the locked users out, and lets no user be added while it is not known who is locked. */
export function nobodyIsLocked({ organization, subjects, hub, now }: Restricted): SubjectLimits | undefined {
  const users = subjects.filter(({ kind }) => kind === 'User');
  if (users.length === 0) return undefined;
  const locked = users.filter(({ name = '' }) => isLocked(name, organization, hub, now));
  const cause = whyLocksAreUnknown(organization, hub);
  if (cause === undefined) return locked.length > 0 ? { locked } : undefined;
  const unreadable = failure('LocksUnreadable', `No username is added while AccessLocks cannot be checked: ${cause}`);
  return { locked, restrictionsIn: () => withholding(users, unreadable) };
}

/** Set while nothing may be added on any member, because a Guardrail that is not known yet could forbid it. */
export function whyGuardrailsAreUnknown(hub: State): Outcome | undefined {
  const cause = hub.whyUnreadable?.(TYPES.Guardrail);
  return cause === undefined
    ? undefined
    : failure('GuardrailsUnreadable', `Nothing is added while Guardrails cannot be read: ${cause}`);
}

/** The terms of a policy, or of the request that a binding stands for. Any other binding has none. */
export function termsOfGrantor({ kind, metadata }: KubeObject, hub: State): OnRequest | undefined {
  const { namespace: organization = '', name } = metadata;
  const source =
    kind === 'AccessPolicy'
      ? hub.of(TYPES.AccessPolicy)?.get(organization, name)
      : requestBehind({ organization, name }, hub);
  return requestTermsOf(source, hub);
}

/**
 * Judges each subject by what the role really allows on the member, if that is given, and otherwise by what the hub
 * declares there. A subject is revoked only for rules that the hub declares or that Kubernetes builds in, so that
 * nothing which is done on a member can take access away. `placementTest` makes a test of whether some binding puts a
 * TeamRole on a Cluster.
 */
export function guardrailsAllow(
  { stored, organization, subjects, role: inspected, hub, now }: Restricted,
  placementTest: () => (role: TeamRole, cluster: KubeObject) => boolean,
): ((cluster: KubeObject, member: MemberRoles | undefined) => SubjectLimits | undefined) | undefined {
  const unreadable = whyGuardrailsAreUnknown(hub);
  const guardrails = guardrailsIn(hub, organization);
  if (!inspected || (guardrails.length === 0 && !unreadable)) return undefined;
  const role = inspected.object;
  const widening = wideningOf(role.metadata?.name ?? '', clusterRoleFor(role));
  const holders = holdersOf(subjects, widening);
  const [certain, parts] = [rulesBeside(role), collectableBy(role, hub)];
  const widest = rulesBeside(role, parts);
  const suspects = guardrails.filter((guardrail) => mayViolate(guardrail, widest, holders, widening));
  if (suspects.length === 0 && !unreadable && !takesFromOthers(role)) return undefined;

  const [onRequest, isPlacedOn, byCluster] = [termsOfGrantor(stored, hub), placementTest(), guardrailsByCluster(hub)];
  // A request whose policy cannot be read may well be allowed.
  const mayRevoke = !unreadable && (onRequest !== undefined || requestNamedBy(stored.metadata.name) === undefined);

  return (cluster, member) => {
    const real = member?.rulesFor(role);
    const isSuspect = (one: Guardrail): boolean =>
      suspects.includes(one) || (real !== undefined && mayViolate(one, real, holders, widening));
    const holding = byCluster(cluster).filter(isSuspect);
    if (holding.length === 0 && !unreadable) return undefined;
    const placed = parts.filter((part) => isPlacedOn(part, cluster));
    const effective = real ?? rulesBeside(role, placed);
    // A part that has been kept off the member gives nothing, and so takes nobody out.
    const written = placed.filter((part) => member?.has(part));
    const fromHub = rulesBeside(role, written);

    const restrictionsIn: Restrictions = (namespace, at = now) => [
      ...holding.flatMap((guardrail) =>
        holders.flatMap((subject): Restriction | [] => {
          const judge = (rules: PolicyRule[]): Violation | undefined =>
            violationOf(guardrail, { subject, namespace, rules, widening, onRequest }, cluster, at);
          const violation = judge(effective) ?? (effective === certain ? undefined : judge(certain));
          if (!violation) return [];
          if (!isEnforced(guardrail)) return { subject, effect: 'report', violation };
          const revokes =
            guardrail.enforcement === 'Revoke' && mayRevoke && isViolatedThroughout(violation) && judge(fromHub);
          return { subject, effect: revokes ? 'revoke' : 'withhold', violation };
        }),
      ),
      ...(unreadable ? withholding(holders, unreadable) : []),
    ];
    return { restrictionsIn };
  };
}
