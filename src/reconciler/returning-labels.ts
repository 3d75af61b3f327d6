import type { KubeObject } from '../domain/kubernetes/object.js';
import { dig, isObject, type JsonObject, own } from '../domain/values/json.js';

/** A controller that restores a label does so at once. A person who adds it again takes longer. */
const REMOVALS = 3;
const WITHIN = 10_000;

/** Notices labels that a cluster puts back on our ClusterRoles, in admission or from a controller. */
export class ReturningLabels {
  readonly #removals = new Map<string, Map<string, { times: number[]; returns: boolean }>>();

  putsBack({ metadata }: KubeObject, key: string): boolean {
    return this.#removals.get(metadata.uid ?? '')?.get(key)?.returns ?? false;
  }

  notePatch(patch: JsonObject, { metadata }: KubeObject): void {
    const labels = dig(patch, 'metadata', 'labels');
    const now = performance.now();
    for (const [key, value] of Object.entries(isObject(labels) ? labels : {})) {
      if (value !== null) continue;
      const keys = this.#removals.get(metadata.uid ?? '') ?? new Map<string, { times: number[]; returns: boolean }>();
      const times = [...(keys.get(key)?.times ?? []).filter((time) => time > now - WITHIN), now];
      keys.set(key, { times, returns: own(metadata.labels, key) !== undefined || times.length >= REMOVALS });
      this.#removals.set(metadata.uid ?? '', keys);
    }
  }

  forget({ metadata }: KubeObject): void {
    this.#removals.delete(metadata.uid ?? '');
  }
}
