import { candidatesOn } from '../adoption/candidates.js';
import type { Grants } from '../grants/grant.js';
import { grantorOf, namespacesAmong, namespacesOn, teamRoleOf } from '../grants/member-rbac.js';
import { termsOfGrantor } from '../grants/restrictions.js';
import { judgedSubjects } from '../grants/role-growth.js';
import { placesOf, scopeOf } from '../greenhouse/binding.js';
import type { Guardrail } from '../guardrails/guardrail.js';
import { MemberRoles } from '../guardrails/role-rules.js';
import {
  describeForbidden,
  holdersOf,
  type SubjectAccess,
  type Violation,
  violationOf,
  wideningOf,
} from '../guardrails/violation.js';
import type { KubeObject } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { describeObject } from '../rbac/managed.js';
import { describePlaces } from '../rbac/places.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { serviceAccountOf, subjectKey } from '../rbac/subject.js';
import type { MemberReading } from '../review/members.js';
import { append } from '../values/collections.js';
import { clip, compareText, printable } from '../values/text.js';

// The violations on one Cluster. The controllers write these into the status, and `rolegate violations` prints them.

/** One subject that violates one Guardrail through one binding or policy, in all the namespaces where it does. */
export interface ViolationEntry {
  guardrail: string;
  enforcement: string;
  /** `Group dev` */
  subject: string;
  /** The risks that it has and must not, and `rules` or `handMade` for those bans. */
  bans: string[];
  /** The same in words, with the permissions. */
  forbidden: string;
  /** `cluster-wide`, or the namespaces. */
  where: string;
  role: string;
  /** `TeamRoleBinding acme/blue`, `AccessPolicy acme/admin` or `RoleBinding shop/debug`. */
  via: string;
  /** False for a member's own binding. */
  managed: boolean;
  /**
   * `held` was seen on the member, and `withheld` was seen not to be there. `declared` is what the hub grants on a member
   * that was not read, and `offered` is what a policy lets people ask for.
   */
  state: 'held' | 'withheld' | 'declared' | 'offered';
}

type Found = Pick<ViolationEntry, 'role' | 'via' | 'managed' | 'state'> & { violation: Violation };

/** A binding, or a policy as `policyAsBinding` gives it, with its grants. */
export interface Grantor {
  stored: KubeObject;
  grantOn: Grants;
}

export interface ViolationInput {
  hub: State;
  now: number;
  cluster: KubeObject;
  guardrails: readonly Guardrail[];
  grantors: Iterable<Grantor>;
  /** What was read of the member, if anything. */
  reading?: MemberReading | undefined;
}

function declaredViolations({ cluster, guardrails, grantors, reading, hub }: ViolationInput): Found[] {
  const objects = reading?.isFromFiles ? undefined : reading?.objects;
  const roles = objects && new MemberRoles(objects.filter(({ kind }) => kind === 'ClusterRole'));
  const namespaces = objects && namespacesAmong(objects, hub.reserved);
  return [...grantors].flatMap(({ stored, grantOn }) => {
    const { binding, restrictionsIn } = grantOn(cluster, roles);
    if (!restrictionsIn) return [];
    const isPolicy = stored.kind === 'AccessPolicy';
    const places =
      namespaces && !isPolicy && binding.namespaces.length > 0
        ? namespacesOn(namespaces, scopeOf(binding))
        : placesOf(binding).map(({ namespace }) => namespace);
    const state = isPolicy ? 'offered' : objects ? 'withheld' : 'declared';
    const source = { role: binding.role, via: describeObject(stored), managed: true, state } as const;
    return places
      .flatMap((namespace) => restrictionsIn(namespace))
      .flatMap(({ violation }) =>
        violation && guardrails.includes(violation.guardrail) ? { ...source, violation } : [],
      );
  });
}

function violationsOnMember({ hub, now, cluster, guardrails, reading }: ViolationInput): Found[] {
  if (!reading?.objects) return [];
  const { objects, identity } = reading;
  const byName = new Map(objects.map((object) => [describeObject(object), object]));
  const bansHandMade = guardrails.some(({ handMade }) => handMade);
  const handMade = new Set(bansHandMade ? candidatesOn('', reading, {}).candidates.map(({ binding }) => binding) : []);
  const judge = (access: SubjectAccess, source: Omit<Found, 'violation' | 'state'>): Found[] =>
    guardrails.flatMap((guardrail) => {
      const violation = violationOf(guardrail, access, cluster, now);
      return violation ? { ...source, state: 'held', violation } : [];
    });

  return objects.flatMap((object) => {
    const { roleRef, metadata, kind, rules: own = [] } = object;
    const { namespace, name } = metadata;
    if (!roleRef) {
      // The ClusterRoles that Rolegate writes are judged with their bindings.
      const widening = kind === 'ClusterRole' && object.owner === undefined ? wideningOf(name, object) : undefined;
      return holdersOf([], widening).flatMap((subject) =>
        judge(
          { subject, namespace, rules: own, widening },
          { role: name, via: describeObject(object), managed: false },
        ),
      );
    }
    const role = byName.get(
      roleRef.kind === 'Role' ? `Role ${namespace}/${roleRef.name}` : `ClusterRole ${roleRef.name}`,
    );
    const [rules, grantor] = [role?.rules ?? NO_RULES, grantorOf(object)];
    const roleName = (grantor && teamRoleOf(object, grantor.metadata.namespace ?? '')) ?? roleRef.name;
    const widening = role?.owner === undefined ? undefined : wideningOf(roleName, role);
    const onRequest = grantor && termsOfGrantor(grantor, hub);
    const source = { role: roleName, via: describeObject(grantor ?? object), managed: grantor !== undefined };
    return holdersOf(judgedSubjects(object, rules, identity), widening).flatMap((subject) => {
      const isHandMade = handMade.has(object) && !serviceAccountOf(subject);
      return judge({ subject, namespace, rules, widening, onRequest, isHandMade }, source);
    });
  });
}

const NO_RULES: PolicyRule[] = [];

/** Tells violations on one Cluster apart, and stays the same while the permissions or the namespaces change. */
export function keyOf({ guardrail, via, subject }: Pick<ViolationEntry, 'guardrail' | 'via' | 'subject'>): string {
  return JSON.stringify([guardrail, via, subject]);
}

export const STATES: ViolationEntry['state'][] = ['held', 'declared', 'withheld', 'offered'];

/** Access that someone has comes first. */
export function compareViolations(left: ViolationEntry, right: ViolationEntry): number {
  return STATES.indexOf(left.state) - STATES.indexOf(right.state) || compareText(keyOf(left), keyOf(right));
}

export function violationsOn(input: ViolationInput): ViolationEntry[] {
  const byKey = new Map<string, Found[]>();
  for (const found of [...violationsOnMember(input), ...declaredViolations(input)]) {
    const { guardrail, subject } = found.violation;
    append(byKey, keyOf({ guardrail: guardrail.name, via: found.via, subject: subjectKey(subject) }), found);
  }
  return [...byKey.values()]
    .flatMap(([first, ...others]): ViolationEntry | [] => {
      if (!first) return [];
      const { violation, ...source } = first;
      const alike = [first, ...others.filter(({ state }) => state === first.state)];
      const namespaces = [...new Set(alike.map((found) => found.violation.namespace))];
      return {
        guardrail: violation.guardrail.name,
        enforcement: violation.guardrail.enforcement,
        subject: subjectKey(violation.subject),
        bans: violation.forbidden.map(({ ban }) => ban),
        forbidden: describeForbidden(violation),
        where: clip(describePlaces(namespaces.map((namespace) => ({ namespace }))), 1000),
        ...source,
      };
    })
    .sort(compareViolations);
}

const CONSEQUENCES = {
  held: '',
  declared: '',
  withheld: ', which is withheld',
  offered: ', which offers it on request',
};

/** One sentence without its end. */
export function describeEntry({ guardrail, subject, forbidden, where, via, state }: ViolationEntry): string {
  return printable(
    `Guardrail ${guardrail} forbids ${clip(subject, 253)} to hold ${forbidden} (${clip(where, 200)}) through ${clip(via, 300)}${CONSEQUENCES[state]}`,
  );
}
