import { describeViolations, GUARDRAIL_VIOLATED, type Violation } from '../guardrails/violation.js';
import { failure, type Outcome } from '../kubernetes/status.js';
import type { LiveObjects, Wanted } from '../rbac/managed.js';
import { subjectKey } from '../rbac/subject.js';
import { equivalent } from '../values/json.js';
import type { Grant } from './grant.js';
import type { Restriction } from './restrictions.js';

// What restrictions make of a binding's objects on one member, and what its status then says.

/** In a binding's status for one Cluster: it violates nothing only because of an exception that has an end. */
export const EXCEPTION_RUNS_OUT = 'GuardrailExceptionRunsOut';

/**
 * The withheld subjects that the binding on the member lacks. If its ClusterRole has been deleted, those who violate
 * count as lacking too: they hold nothing now, and would keep the role from coming back for all the others.
 */
function missingAmong(restrictions: Restriction[], { object, needs }: Wanted, member: LiveObjects): Restriction[] {
  const existing = member.get(object.kind, object.metadata.namespace ?? '', object.metadata.name);
  const bound = new Set(equivalent(existing?.roleRef, object.roleRef) ? existing?.subjects?.map(subjectKey) : []);
  const isRoleGone = needs && !member.get('ClusterRole', '', needs.metadata.name);
  const holdNothing = isRoleGone && restrictions.every(({ violation }) => violation);
  return restrictions.filter(
    ({ effect, subject }) => effect === 'withhold' && (holdNothing || !bound.has(subjectKey(subject))),
  );
}

/** The binding without the withheld subjects that it does not have yet. It is not made at all if that leaves nobody. */
export function withoutWithheld(wanted: Wanted, { restrictionsIn }: Grant, member: LiveObjects): Wanted | [] {
  const { object } = wanted;
  const restrictions = restrictionsIn?.(object.metadata.namespace) ?? [];
  const missing = new Set(missingAmong(restrictions, wanted, member).map(({ subject }) => subject));
  if (missing.size === 0 || !object.subjects?.length) return wanted;
  const subjects = object.subjects.filter((subject) => !missing.has(subject));
  return subjects.length > 0 ? { ...wanted, object: { ...object, subjects } } : [];
}

export function outcomeOfViolations(violations: Violation[], consequence: string): Outcome | undefined {
  return violations.length > 0
    ? failure(GUARDRAIL_VIOLATED, `${describeViolations(violations)}, ${consequence}`)
    : undefined;
}

/**
 * What a binding's status says of its restrictions on a member, where `bindings` are its objects as they would be
 * without any. The outcome is a failure if some subject lacks what the binding gives.
 */
export function restrictionOutcome(grant: Grant, bindings: Wanted[], member: LiveObjects): Outcome | undefined {
  const { restrictionsIn } = grant;
  if (!restrictionsIn) return undefined;
  const [revoked, withheld, staying]: [Restriction[], Restriction[], Restriction[]] = [[], [], []];
  for (const wanted of bindings) {
    const restrictions = restrictionsIn(wanted.object.metadata.namespace);
    const missing = new Set(missingAmong(restrictions, wanted, member));
    for (const restriction of restrictions)
      (restriction.effect === 'revoke' ? revoked : missing.has(restriction) ? withheld : staying).push(restriction);
  }
  const violationsIn = (restrictions: Restriction[]): Violation[] =>
    restrictions.flatMap(({ violation }) => violation ?? []);
  const lacking =
    outcomeOfViolations(violationsIn(revoked), 'so that access is taken away') ??
    outcomeOfViolations(violationsIn(withheld), 'so that access is not given') ??
    withheld[0]?.unreadable;
  if (lacking) return lacking;
  const reported = describeViolations(violationsIn(staying));
  if (reported) return { ok: true, reason: GUARDRAIL_VIOLATED, message: `Applied, although ${reported}` };
  const [later] = violationsIn(
    bindings.flatMap(({ object }) => restrictionsIn(object.metadata.namespace, Number.POSITIVE_INFINITY)),
  );
  const message = `Applied, under an exception to Guardrail ${later?.guardrail.name} that runs out`;
  return later && { ok: true, reason: EXCEPTION_RUNS_OUT, message };
}
