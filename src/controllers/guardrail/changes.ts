import { coversOrganization, guardrailOf, guardrailsIn } from '../../domain/guardrails/guardrail.js';
import { endOfLock } from '../../domain/guardrails/lock.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { hasLocks } from '../../domain/requests/locked.js';
import { equivalent } from '../../domain/values/json.js';
import { versionOf } from '../../domain/violations/status.js';
import type { WatchCache } from '../../kube/watch-cache.js';
import { type Context, LONGEST_WAIT, loggedQueue } from '../context.js';
import type { FleetStore } from '../store.js';

const TIMER = 'next end';

/** What a Guardrail, an AccessLock or an AccessPolicy decides by. Only a lock's status is part of that. */
const meaningOf = (object: KubeObject): unknown => [versionOf(object), object.kind === 'AccessLock' && object.status];

/**
 * Tells the other controllers, through the store, when Guardrails or AccessLocks may decide differently: when one
 * changes, when an exception or a lock runs out, and when either kind can be read again or no longer.
 */
export function followRestrictions(context: Context, store: FleetStore): void {
  const { hub, signal, now } = context;
  const [guardrails, locks] = [hub.cache(TYPES.Guardrail), hub.cache(TYPES.AccessLock)];
  const onGuardrail = (stored: KubeObject): void => {
    const guardrail = guardrailOf(stored);
    store.emit('restrictions', { concerns: (organization) => coversOrganization(guardrail, organization) });
  };
  const onUsers = ({ metadata }: KubeObject): void => {
    store.emit('restrictions', { concerns: (organization) => organization === metadata.namespace, onlyUsers: true });
  };
  const ends = (): { at: number; tell(): void }[] => [
    ...[...guardrails.list()].flatMap((stored) =>
      guardrailOf(stored).exceptions.flatMap(({ until: at }) => (at ? { at, tell: () => onGuardrail(stored) } : [])),
    ),
    ...[...locks.list()].map((lock) => ({ at: endOfLock(lock), tell: () => onUsers(lock) })),
  ];

  let toldUpTo = now();
  const timer = loggedQueue(context, 'expiry', {
    concurrency: 1,
    handle() {
      const [time, coming] = [now(), ends().filter(({ at }) => at > toldUpTo && Number.isFinite(at))];
      toldUpTo = time;
      for (const { at, tell } of coming) if (at <= time) tell();
      const next = coming.reduce(
        (first, { at }) => (at > time ? Math.min(first, at) : first),
        Number.POSITIVE_INFINITY,
      );
      if (Number.isFinite(next)) timer.addAfter(TIMER, Math.min(next - time + 1, LONGEST_WAIT));
    },
  });
  timer.add(TIMER);

  const follow = (cache: WatchCache | undefined, tell: (object: KubeObject) => void): void => {
    if (!cache) return;
    cache.onChange((before, after) => {
      if (before && after && equivalent(meaningOf(before), meaningOf(after))) return;
      for (const object of [before, after]) if (object) tell(object);
      timer.add(TIMER);
    }, signal);
    // Most lists are only a precaution, and change nothing about what is known.
    const readability = (): string => `${hub.whyUnreadable(cache.type) === undefined} ${cache.catchUps}`;
    let last = readability();
    cache.onList(() => {
      if (readability() === last) return;
      last = readability();
      if (cache === guardrails) for (const stored of guardrails.list()) onGuardrail(stored);
      store.emit('restrictions', { concerns: () => false });
    }, signal);
  };
  follow(guardrails, onGuardrail);
  follow(locks, onUsers);
  // A policy says how a locked name is spelt, and on what terms its requests are held.
  follow(hub.cacheOf(TYPES.AccessPolicy), (policy) => {
    const { namespace = '' } = policy.metadata;
    if (hasLocks(namespace, hub) || guardrailsIn(hub, namespace).length > 0) onUsers(policy);
  });
}
