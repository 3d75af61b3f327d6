import type { Gate, WarningRule, WithMetadata, WriteRule } from '../admission/rule.js';
import { selectedClusters } from '../greenhouse/binding-rules.js';
import {
  type Guardrail,
  type GuardrailObject,
  guardrailOf,
  guardrailsIn,
  holdsOn,
  isEnforced,
} from '../guardrails/guardrail.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State, without } from '../kubernetes/state.js';
import { subjectKey } from '../rbac/subject.js';
import { requestBehind } from '../requests/bindings.js';
import { equivalent } from '../values/json.js';
import { plural } from '../values/text.js';
import { grantOn, grantsOf, restrictionsOf } from './grant.js';

// The admission rules about where a Guardrail holds, and about what it takes away.

/** Whoever may label a Cluster must not be able to lift a Guardrail by that. An inventory's labels are followed. */
export const clusterStaysGuarded: WriteRule<WithMetadata> = {
  id: 'guard-guardrail-labels',
  check({ object, old }, { state, caller }) {
    if (!old || !caller || caller.isRolegate || equivalent(old.metadata?.labels, object.metadata?.labels)) return [];
    const [before, after] = [old, object].map(({ metadata }) => ({ metadata: { name: '', ...metadata } }));
    const gateFor = (change: string, name?: string): Gate => ({
      objection: () => change,
      unless: { verb: 'update', type: TYPES.Guardrail, name },
    });
    const left = (known: State): Guardrail[] =>
      guardrailsIn(known).filter(
        (one) => isEnforced(one) && before && after && holdsOn(one, before) && !holdsOn(one, after),
      );
    const describe = ({ name }: Guardrail): string => `relabelling this Cluster out of Guardrail ${name}`;
    if (state.whyUnreadable?.(TYPES.Guardrail) === undefined)
      return left(state).map((guardrail) => gateFor(describe(guardrail), guardrail.name));
    const objection = (live: State): string | undefined => left(live).map(describe)[0];
    return [{ ...gateFor(''), reads: [{ type: TYPES.Guardrail }], objection }];
  },
};

/** Each `binding subject cluster` that a Guardrail takes out, in a state that has no other. */
function revokedBy(stored: KubeObject | undefined, state: State, now: number): Set<string> {
  const revoked = new Set<string>();
  if (!stored || guardrailOf(stored).enforcement !== 'Revoke') return revoked;
  const [unguarded, alone] = [without(state, TYPES.Guardrail), without(state, TYPES.Guardrail)];
  alone.edit(TYPES.Guardrail).set(stored);
  for (const binding of listOf(state, TYPES.TeamRoleBinding)) {
    const grants = grantsOf(binding, alone, now);
    const request = requestBehind(grants(), state);
    // The Guardrail ends a request, after which its binding has no grant to take anything from.
    if (request && grants().state === 'denied' && grantOn(binding, undefined, unguarded, now).role)
      revoked.add(qualifiedName(binding.metadata));
    for (const cluster of grants.mayBeRestricted ? selectedClusters(binding, state) : [])
      for (const { violation } of restrictionsOf(grants(cluster)))
        if (violation)
          revoked.add(`${qualifiedName(binding.metadata)} ${subjectKey(violation.subject)} ${cluster.metadata.name}`);
  }
  return revoked;
}

const asGuardrail = ({ metadata, spec }: GuardrailObject): KubeObject => ({
  metadata: { name: '', ...metadata },
  spec,
});

export const guardrailRevokes: WarningRule<GuardrailObject> = {
  id: 'guardrail-revokes',
  check(object, { state, now }, warn, old) {
    if (equivalent(object.spec, old?.spec)) return;
    const [after, before] = [
      revokedBy(asGuardrail(object), state, now),
      revokedBy(old && asGuardrail(old), state, now),
    ];
    const { length } = [...after].filter((grant) => !before.has(grant));
    if (length > 0)
      warn(
        'spec.enforcement',
        `this revokes ${plural(length, 'grant')}, counting each subject on each Cluster; "rolegate plan" lists them`,
      );
  },
};

export const guardrailHoldsNowhere: WarningRule<GuardrailObject> = {
  id: 'guardrail-no-cluster',
  check(object, { state }, warn) {
    const [guardrail, clusters] = [guardrailOf(asGuardrail(object)), [...listOf(state, TYPES.Cluster)]];
    if (clusters.length > 0 && !clusters.some((cluster) => holdsOn(guardrail, cluster)))
      warn('spec', 'no Cluster is in the scope of this Guardrail yet, so it forbids nothing so far');
  },
};
