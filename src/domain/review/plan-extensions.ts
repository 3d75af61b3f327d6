import { expiryText } from '../access/entry.js';
import { expiryOf } from '../admission/expiry.js';
import { qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { storedPolicyBindings } from '../openchoreo/policy-binding.js';

/** A gain that writes no RBAC: access lasts longer, or an OpenChoreo deny ends sooner. */
export interface Extension {
  via: string;
  /** Each is absent for never. */
  wasToExpireAt: string | undefined;
  expiresAt: string | undefined;
}

function endsIn(state: State): Map<string, { end: number; deny: boolean }> {
  const bindings = [...listOf(state, TYPES.TeamRoleBinding)].map(({ metadata }) => ({
    label: `TeamRoleBinding ${qualifiedName(metadata)}`,
    expiresAt: expiryOf(metadata),
    deny: false,
  }));
  return new Map(
    [...bindings, ...storedPolicyBindings(state)].map(({ label, expiresAt, deny }) => [
      label,
      { end: expiresAt, deny },
    ]),
  );
}

/** One that has ended on either side is a plain gain or loss. */
export function extensionsOf(before: State, after: State, now: number): Extension[] {
  const earlier = endsIn(before);
  return [...endsIn(after)].flatMap(([via, { end, deny }]) => {
    const old = earlier.get(via)?.end ?? end;
    const isGain = now < Math.min(old, end) && (deny ? end < old : end > old);
    return isGain ? [{ via, wasToExpireAt: expiryText(old), expiresAt: expiryText(end) }] : [];
  });
}
