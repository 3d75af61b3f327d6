import type { Grant } from '../grants/grant.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { declaredOnHub } from '../hub/goal.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { readyCondition } from '../kubernetes/status.js';
import { describeObject } from '../rbac/managed.js';
import type { MultiMap } from '../values/collections.js';
import { type Declaration, isBinding } from './declarations.js';
import { describeSource, HUB } from './entry.js';
import { placesReachedBy } from './hub-status.js';
import type { Warning } from './warnings.js';

/** A binding or a Project that gains nothing and keeps what it had. The hub does not say what that was. */
export interface Frozen {
  source: string;
  /** Such as `is invalid`. */
  problem: string;
  grant?: Grant;
  /** Absent if its Clusters are unknown. */
  places: string[] | undefined;
}

/** `frozenOn` has the Clusters on which each binding is frozen. */
export function frozenIn(
  state: State,
  declarations: Declaration[],
  frozenOn: MultiMap<Declaration, KubeObject>,
  isLive: boolean,
): Frozen[] {
  return [
    ...declarations.filter(isBinding).flatMap((one) => frozenBinding(one, [...frozenOn.get(one)], isLive)),
    ...declaredOnHub(state)
      .filter(({ rbac }) => rbac.wanted.some(({ shrinkOnly }) => shrinkOnly))
      .map(({ stored }) => ({ source: describeObject(stored), problem: 'is invalid', places: [HUB] })),
  ];
}

function frozenBinding(binding: Declaration, frozenOn: KubeObject[], isLive: boolean): Frozen | [] {
  const grant = binding.grantOn(frozenOn[0]);
  if (grant.state !== 'frozen') return [];
  const isFrozenEverywhere = binding.grantOn().state === 'frozen';
  const places = isFrozenEverywhere
    ? placesReachedBy(binding)
    : frozenOn.map(({ metadata }) => qualifiedName(metadata));
  const problem = inspectBinding(binding.stored).fault ? 'is invalid' : `is frozen (${grant.cause.message})`;
  const source = describeSource(binding.circumstances.source);
  const knowsPlaces = isLive || places.length > 0 || readyCondition(binding.stored) !== undefined;
  return { source, problem, grant, places: knowsPlaces ? places : undefined };
}

export function frozenWarning({ source, problem, places }: Frozen): Warning {
  const message = `${source} ${problem}: it is left out, but may still hold what it was granted earlier`;
  return { cause: 'frozen', message, places };
}
