import { namePrefix, shortHash } from '../domain/kubernetes/generated-names.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import type { Condition, Outcome } from '../domain/kubernetes/status.js';
import { clip, messageOf } from '../domain/values/text.js';
import { ignoreStatus } from '../kube/api-error.js';
import { type BuiltInApis, builtInApis } from '../kube/built-in.js';
import type { KubeClient } from '../kube/client.js';
import type { Logger } from '../telemetry/telemetry.js';

const BURST = 50;
const REFILL_EVERY = 1000;
const REPEAT_AFTER = 60_000;

/** Records Kubernetes Events at a limited rate, so that an outage that fails a thousand bindings gives a few dozen. */
export class EventRecorder {
  readonly #core: BuiltInApis['core'];
  readonly #log: Logger;
  readonly #recent = new Map<string, number>();
  #allowance = BURST;
  #refilledAt = performance.now();

  constructor(client: KubeClient, log: Logger) {
    this.#core = builtInApis(client).core;
    this.#log = log;
  }

  /** Records a failure, a new cause of one, or a recovery. A first success is not recorded. */
  transition(object: KubeObject, before: Condition | undefined, outcome: Outcome): void {
    const hasChanged = outcome.ok
      ? before?.status === 'False'
      : before?.status !== 'False' || before.reason !== outcome.reason;
    if (!hasChanged) return;
    const { namespace, name, uid } = object.metadata;
    const entry = { kind: object.kind, namespace, name, reason: outcome.reason, detail: outcome.message };
    if (outcome.ok) this.#log.info(entry, 'ready again');
    else this.#log.warn(entry, 'not ready');
    this.#recordWithinLimit(object, outcome, `${uid} ${outcome.reason}`);
  }

  /** Records something that has happened to an object, unless the same words were recorded a moment ago. */
  notice(object: KubeObject, outcome: Outcome): void {
    this.#recordWithinLimit(object, outcome, `${object.metadata.uid} ${outcome.message}`);
  }

  #recordWithinLimit(object: KubeObject, outcome: Outcome, key: string): void {
    if (!this.#admit(key)) return;
    // The API server keeps the Events of cluster-scoped objects in the default namespace.
    this.#record(object.metadata.namespace ?? 'default', object, outcome).catch((error: unknown) => {
      this.#log.debug({ cause: messageOf(error) }, 'an Event was not recorded');
    });
  }

  /**
   * Records an Event in Rolegate's own namespace, for when the organization's may be missing or on its way out. Calls
   * with the same `id` make one Event, so that one whose answer was lost can be repeated.
   */
  async recordAtHome(namespace: string, outcome: Outcome, id?: string): Promise<void> {
    // An Event must be in the namespace of what it is about.
    const object = { apiVersion: 'v1', kind: 'Namespace', metadata: { namespace, name: namespace } };
    await this.#record(namespace, object, outcome, id).catch(ignoreStatus(409));
  }

  /** Records an Event whatever the limits. */
  async #record(
    namespace: string,
    { apiVersion, kind, metadata }: KubeObject,
    { ok, reason, message }: Outcome,
    id?: string,
  ): Promise<void> {
    const prefix = namePrefix(metadata.name);
    const time = new Date();
    const body = {
      metadata: { namespace, ...(id === undefined ? { generateName: prefix } : { name: prefix + shortHash(id, 12) }) },
      involvedObject: { apiVersion, kind, namespace: metadata.namespace, name: metadata.name, uid: metadata.uid },
      type: ok ? 'Normal' : 'Warning',
      reason,
      message: clip(message, 1000),
      source: { component: 'rolegate' },
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    };
    await this.#core.createNamespacedEvent({ namespace, body });
  }

  /** Allows a burst of Events and then one a second, and the same key once a minute. */
  #admit(key: string): boolean {
    const now = performance.now();
    for (const [earlier, at] of this.#recent) if (at < now - REPEAT_AFTER) this.#recent.delete(earlier);
    this.#allowance = Math.min(BURST, this.#allowance + (now - this.#refilledAt) / REFILL_EVERY);
    this.#refilledAt = now;
    if (this.#recent.has(key) || this.#allowance < 1) return false;
    this.#allowance--;
    this.#recent.set(key, now);
    return true;
  }
}
