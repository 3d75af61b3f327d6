import { type NamespaceScope, patternsReach } from '../../domain/greenhouse/binding-namespaces.js';
import type { Reserved } from '../../domain/kubernetes/namespace-pattern.js';

/** Confines the work on a binding with patterns to the namespaces that changed, however many others it matches. */
export class PatternWork {
  readonly #scopes = new Map<string, NamespaceScope>();
  /** A binding that waits in the queue and has no entry here needs a whole pass. */
  readonly #changed = new Map<string, Set<string>>();

  follow(binding: string, scope: NamespaceScope | undefined): void {
    if (scope?.patterns.length) this.#scopes.set(binding, scope);
    else this.#scopes.delete(binding);
  }

  has(binding: string): boolean {
    return this.#scopes.has(binding);
  }

  /** The bindings whose patterns match the name, whatever the labels are or were. */
  reaching(namespace: string, reserved: Reserved): string[] {
    return [...this.#scopes].flatMap(([binding, scope]) =>
      patternsReach(scope, namespace, reserved) ? [binding] : [],
    );
  }

  /** Takes note of work in one namespace, or without one in all. */
  note(binding: string, namespace: string | undefined, isWaiting: boolean): void {
    if (namespace === undefined) this.#changed.delete(binding);
    else if (isWaiting) this.#changed.get(binding)?.add(namespace);
    else this.#changed.set(binding, new Set([namespace]));
  }

  /** The namespaces to work on now, or `undefined` for all. */
  take(binding: string): string[] | undefined {
    const namespaces = this.#changed.get(binding);
    this.#changed.delete(binding);
    return namespaces && [...namespaces];
  }
}
