import { MultiMap } from '../../domain/values/collections.js';

const keyOf = (organization: string, name: string): string => `${organization}/${name}`;

/** Which bindings a change touches, so that it costs work for those alone. Every name is within one organization. */
export class BindingIndex {
  readonly #byRole = new MultiMap<string, string>();
  readonly #byTeam = new MultiMap<string, string>();
  readonly #byCluster = new MultiMap<string, string>();
  readonly #clusters = new MultiMap<string, string>();
  readonly #references = new Map<string, { role: string; teams: readonly string[] }>();

  ofRole(organization: string, role: string): ReadonlySet<string> {
    return this.#byRole.get(keyOf(organization, role));
  }

  ofTeam(organization: string, team: string): ReadonlySet<string> {
    return this.#byTeam.get(keyOf(organization, team));
  }

  /** The bindings that select a cluster, or may still have objects on it. */
  onCluster(organization: string, cluster: string): ReadonlySet<string> {
    return this.#byCluster.get(keyOf(organization, cluster));
  }

  clustersOf(organization: string, binding: string): ReadonlySet<string> {
    return this.#clusters.get(keyOf(organization, binding));
  }

  involve(organization: string, binding: string, cluster: string): void {
    this.#byCluster.add(keyOf(organization, cluster), binding);
    this.#clusters.add(keyOf(organization, binding), cluster);
  }

  release(organization: string, binding: string, cluster: string): void {
    this.#byCluster.delete(keyOf(organization, cluster), binding);
    this.#clusters.delete(keyOf(organization, binding), cluster);
  }

  setReferences(
    organization: string,
    binding: string,
    references: { role: string; teams: readonly string[] } | undefined,
  ): void {
    const old = this.#references.get(keyOf(organization, binding));
    if (old) {
      this.#byRole.delete(keyOf(organization, old.role), binding);
      for (const team of old.teams) this.#byTeam.delete(keyOf(organization, team), binding);
      this.#references.delete(keyOf(organization, binding));
    }
    if (!references) return;
    this.#byRole.add(keyOf(organization, references.role), binding);
    for (const team of references.teams) this.#byTeam.add(keyOf(organization, team), binding);
    this.#references.set(keyOf(organization, binding), references);
  }
}
