import { expiryOf } from '../admission/our-keys.js';
import type { Gate, WithMetadata, WriteContext, WriteRule } from '../admission/rule.js';
import { type Binding, placeOf, placesOf, selectsCluster, teamsOf } from '../greenhouse/binding.js';
import { inspectBinding, selectedClusters } from '../greenhouse/binding-rules.js';
import { clusterRoleFor } from '../greenhouse/cluster-role.js';
import { inspectTeamRole, type TeamRole } from '../greenhouse/team-role.js';
import { bansPermissions, type Guardrail, guardrailsIn, holdsOn } from '../guardrails/guardrail.js';
import { type ClusterViolation, refuseOrWarn } from '../guardrails/refusal.js';
import { bindingsOfRole, collectableBy, collectorsOf, hasUnknownRules, rulesBeside } from '../guardrails/role-rules.js';
import { unknownTargets } from '../guardrails/unknown-clusters.js';
import {
  addsTo,
  isAtLeastAsStrict,
  isViolatedThroughout,
  type Violation,
  wideningOf,
} from '../guardrails/violation.js';
import { GRANTOR_TYPES } from '../hub/grantors.js';
import { isPattern } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { type ResourceType, TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, isKnownMissing, listOf, replacing, type State, without } from '../kubernetes/state.js';
import { ruleCovers } from '../rbac/evaluation.js';
import { describeObject } from '../rbac/managed.js';
import { contains } from '../rbac/places.js';
import { subjectKey } from '../rbac/subject.js';
import { requestNamedBy } from '../requests/bindings.js';
import type { AccessDecision } from '../requests/phase.js';
import { policyAsBinding } from '../requests/policy.js';
import { type AccessRequest, inspectRequest, stampedCaller } from '../requests/request.js';
import { violationsOfRequest } from '../requests/terms.js';
import type { Report } from '../values/fault.js';
import { equivalent } from '../values/json.js';
import { quote } from '../values/text.js';
import { declaredRules, grantsOf } from './grant.js';
import { termsOfGrantor } from './restrictions.js';

// Admission refuses a change that adds a violation. It asks `grantsOf` about the state before and after that change.

/** A grantor as `grantsOf` takes it, before the change and after it. */
interface Affected {
  before: KubeObject | undefined;
  after: KubeObject;
}

interface Comparison {
  before: State;
  after: State;
  now: number;
  mayLackClusters: boolean | undefined;
}

/** A Cluster to judge a grant on. One that stands for unknown Clusters is there for the sake of one Guardrail. */
interface Target {
  cluster: KubeObject;
  name: string;
  guardrail?: Guardrail;
  isUncertain?: boolean;
}

function targetsOf(stored: KubeObject, { after, mayLackClusters }: Comparison): Target[] {
  const selected = selectedClusters(stored, after);
  if (selected.length > 0) return selected.map((cluster) => ({ cluster, name: `Cluster ${cluster.metadata.name}` }));
  const { namespace = '' } = stored.metadata;
  const lacksClusters = mayLackClusters && [...listOf(after, TYPES.Cluster, namespace)].length === 0;
  return unknownTargets(inspectBinding(stored).object, guardrailsIn(after, namespace), namespace).map((target) => ({
    ...target,
    isUncertain: target.isUncertain || !lacksClusters,
  }));
}

/** Makes a test of whether a violation on a Cluster is one that the same grantor did not have before the change. */
function noveltyTest(
  { before, after }: Affected,
  states: Comparison,
): (violation: Violation, on: KubeObject) => boolean {
  if (!before || expiryOf(after.metadata) > expiryOf(before.metadata)) return () => true;
  const grants = grantsOf(before, states.before, states.now);
  const { role, binding, subjects } = grants();
  const [terms, keys] = [termsOfGrantor(before, states.before), new Set(subjects.map(subjectKey))];
  if (!role) return () => true;
  const [rulesOn, widening] = [declaredRules(role, states.before, states.now), wideningOf('', clusterRoleFor(role))];
  const [places, edited] = [placesOf(binding), inspectBinding(after).object];
  const named = new Set(places.map(({ namespace }) => namespace));
  const wasThere = (namespace: string | undefined): boolean =>
    (named.has(namespace) && !isPattern(namespace ?? '')) ||
    places.some((earlier) => contains(earlier, placeOf(edited, namespace), states.after.reserved));
  return (violation, cluster) =>
    !selectsCluster(binding, cluster) ||
    !(keys.has(subjectKey(violation.subject)) || violation.subject.kind === 'ClusterRole') ||
    !wasThere(violation.namespace) ||
    (terms !== undefined && !isAtLeastAsStrict(violation.onRequest, terms)) ||
    addsTo(violation, { rules: rulesOn(cluster), widening });
}

/** The TeamRoles from which a role collects what is forbidden. */
function partsBehind({ forbidden }: Violation, role: TeamRole, state: State): string[] {
  const accesses = forbidden.flatMap((one) => one.accesses);
  return collectableBy(role, state).flatMap((part) => {
    const isCollected = rulesBeside(role, [part]).length > rulesBeside(role).length;
    const gives = part.spec?.rules?.some((rule) => accesses.some((access) => ruleCovers(rule, access)));
    return gives && isCollected ? (part.metadata?.name ?? '') : [];
  });
}

function addedViolations(affected: Affected, states: Comparison): ClusterViolation[] {
  const grants = grantsOf(affected.after, states.after, states.now);
  const { state, binding, role } = grants();
  if (state !== 'active' || !grants.mayBeRestricted) return [];
  let isNew: ReturnType<typeof noveltyTest> | undefined;
  return targetsOf(affected.after, states).flatMap(({ cluster, name, guardrail, isUncertain }) => {
    const { restrictionsIn } = grants(cluster);
    if (!restrictionsIn) return [];
    return placesOf(binding).flatMap(({ namespace, namespaceSelector }) =>
      restrictionsIn(namespace).flatMap(({ violation }) => {
        isNew ??= noveltyTest(affected, states);
        if (!violation || (guardrail ?? violation.guardrail) !== violation.guardrail || !isNew(violation, cluster))
          return [];
        const dependsOnLabels = namespaceSelector !== undefined && !isViolatedThroughout(violation);
        return {
          ...violation,
          cluster: name,
          collectedFrom: () => partsBehind(violation, role, states.after),
          isUncertain: isUncertain || dependsOnLabels,
        };
      }),
    );
  });
}

function grantorLike({ kind, metadata: { namespace = '', name } }: KubeObject, state: State): KubeObject | undefined {
  if (kind !== 'AccessPolicy') return state.of(TYPES.TeamRoleBinding)?.get(namespace, name);
  const policy = state.of(TYPES.AccessPolicy)?.get(namespace, name);
  return policy && policyAsBinding(policy);
}

function roleNamed(name: string, organization: string, state: State): TeamRole | undefined {
  const stored = state.of(TYPES.TeamRole)?.get(organization, name);
  return stored && inspectTeamRole(stored).object;
}

/** The other bindings and policies whose access the written object may widen. A request's binding is judged as that request. */
function grantorsAffectedBy(written: KubeObject, { before, after }: Comparison): KubeObject[] {
  const { kind, metadata } = written;
  const { namespace = '', name } = metadata;
  const grantorsAmong = (bindings: Iterable<KubeObject>, test: (binding: Binding) => boolean): KubeObject[] =>
    [...bindings, ...[...listOf(after, TYPES.AccessPolicy, namespace)].map(policyAsBinding)].filter(
      (grantor) =>
        grantor !== written && !requestNamedBy(grantor.metadata.name) && test(inspectBinding(grantor).object),
    );
  if (kind === 'AccessPolicy') return [];
  if (kind === 'Team')
    return grantorsAmong(listOf(after, TYPES.TeamRoleBinding, namespace), ({ teamRefs }) => teamRefs.includes(name));

  // A binding matters to others only if it brings its role to further Clusters, where their roles collect it.
  const reachOf = (stored: KubeObject | undefined): unknown => {
    const { clusterName, labelSelector } = stored ? inspectBinding(stored).object : {};
    return [clusterName, labelSelector, stored && String(expiryOf(stored.metadata))];
  };
  const isRole = kind === 'TeamRole';
  if (!isRole && equivalent(reachOf(grantorLike(written, before)), reachOf(written))) return [];
  const role = roleNamed(isRole ? name : inspectBinding(written).object.role, namespace, after);
  const roles = new Set([...(isRole ? [name] : []), ...(role ? collectorsOf(role, after) : [])]);
  const bindings = [...roles].flatMap((one) => bindingsOfRole(after, namespace, one));
  return grantorsAmong(bindings, (binding) => roles.has(binding.role));
}

/** What decides the access that an object gives. An update of anything else, such as a finalizer, adds no violation. */
const meaningOf = (stored: KubeObject | undefined): unknown => [stored?.spec, stored?.metadata.annotations];

function warnOfUnknownRules(grantor: KubeObject, state: State, warn: Report): void {
  const [{ namespace = '' }, { role: name }] = [grantor.metadata, inspectBinding(grantor).object];
  const role = roleNamed(name, namespace, state);
  if (!role || !hasUnknownRules(role)) return;
  const clusters = selectedClusters(grantor, state);
  const guardrail = guardrailsIn(state, namespace).find(
    (one) => bansPermissions(one) && clusters.some((cluster) => holdsOn(one, cluster)),
  );
  if (guardrail)
    warn(
      'spec',
      `only the members know all rules of ${quote(name, 25)}, so Guardrail ${guardrail.name} is checked there`,
    );
}

/**
 * The rule for TeamRoleBindings, AccessPolicies, TeamRoles and Teams. `asStored` gives an object of the review as the
 * hub's cache would hold it.
 */
export function addsNoViolation(type: ResourceType, asStored: (raw: unknown) => KubeObject): WriteRule<WithMetadata> {
  const isGrantor = GRANTOR_TYPES.some(({ kind }) => kind === type.kind);
  return {
    id: 'guardrail-violation',
    // An apply often creates a binding a moment after its TeamRole and its Teams.
    reads(object, cached) {
      const { namespace = '' } = object.metadata ?? {};
      if (!isGrantor || guardrailsIn(cached, namespace).length === 0) return [];
      const { role, ...binding } = object as Binding;
      const lacks = (kind: ResourceType, name: string): boolean => isKnownMissing(cached, kind, namespace, name);
      return [
        ...(lacks(TYPES.TeamRole, role) ? [{ type: TYPES.TeamRole, namespace }] : []),
        ...(teamsOf(binding).some((team) => lacks(TYPES.Team, team)) ? [{ type: TYPES.Team, namespace }] : []),
      ];
    },
    check({ object, raw }, { state, before: earlier, mayLackClusters, caller, now }, warn) {
      const { namespace = '', name = '' } = object.metadata ?? {};
      const unreadable = state.whyUnreadable?.(TYPES.Guardrail) !== undefined;
      // Rolegate writes only an organization's defaults, and the bindings of requests, which have been judged.
      const isExempt = caller?.isRolegate || (type.kind === 'TeamRoleBinding' && requestNamedBy(name) !== undefined);
      if (isExempt || (!unreadable && guardrailsIn(state, namespace).length === 0)) return [];
      const [written, old] = [asStored(raw.object), raw.old === undefined ? undefined : asStored(raw.old)];
      if (old && equivalent(meaningOf(written), meaningOf(old))) return [];
      if (unreadable)
        warn('spec', 'Guardrails cannot be read, so this may violate one; nothing is added until they can be');

      const states = {
        // Locks come and go, so a grant is judged as if there were none.
        before: without(earlier ?? replacing(state, type, written.metadata, old), TYPES.AccessLock),
        after: without(replacing(state, type, written.metadata, written), TYPES.AccessLock),
        now,
        mayLackClusters,
      };
      const added = (grantor: KubeObject): ClusterViolation[] =>
        addedViolations({ before: grantorLike(grantor, states.before), after: grantor }, states);
      const own = isGrantor ? grantorLike(written, states.after) : undefined;
      if (own) warnOfUnknownRules(own, states.after, warn);
      // Where many objects change at once, a grantor that changes too answers for itself.
      const others = grantorsAffectedBy(written, states).filter((grantor) =>
        equivalent(meaningOf(grantor), meaningOf(grantorLike(grantor, states.before))),
      );
      const violations = [
        ...(own ? added(own) : []),
        ...others.flatMap((grantor) => added(grantor).map((one) => ({ ...one, through: describeObject(grantor) }))),
      ];
      return refuseOrWarn(violations, warn);
    },
  };
}

function judgeAsking(request: AccessRequest, context: WriteContext, warn: Report): Gate[] {
  const { state, now } = context;
  const guardrails = guardrailsIn(state, request.metadata?.namespace);
  const violations = violationsOfRequest(request, guardrails, context, (role) => declaredRules(role, state, now));
  return refuseOrWarn(violations, warn);
}

/** A restored request, whose stamp is not the caller's, is only a record. */
export const requestKeepsGuardrails: WriteRule<AccessRequest> = {
  id: 'request-guardrail',
  check: ({ object: request, old }, context, warn) =>
    old || !stampedCaller(request.spec?.requester, context) ? [] : judgeAsking(request, context, warn),
};

/** A request may be older than the Guardrail. Approving it would start its time, and give no access. */
export const approvalKeepsGuardrails: WriteRule<AccessDecision> = {
  id: 'request-guardrail',
  check({ object: { metadata, spec }, old }, context, warn) {
    const isApproval = !old && spec?.verdict === 'approve' && stampedCaller(spec.reviewer, context);
    const request = isApproval && findUnlessDeleted(context.state, 'AccessRequest', metadata?.namespace, spec.request);
    return request ? judgeAsking(inspectRequest(request).object, context, warn) : [];
  },
};
