import { inspectBinding } from '../greenhouse/binding-kinds.js';
import { inspectTeam } from '../greenhouse/team.js';
import { type KubeObject, unlessDeleted } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';

const ANY = '*';
const groupOf = (team: KubeObject): string => inspectTeam(team).object.spec?.mappedIdPGroup ?? '';

/** What was seen to be taken away on the hub. It tells a deletion from an object that a restore has yet to bring. */
export class DeletionLog {
  readonly #seenAt = new Map<string, number>();

  /** `lifetime` is the restore grace: no grace that was running at a withdrawal lasts longer. */
  constructor(private readonly lifetime: number) {}

  /** Takes note of a change to a Team, TeamRole, TeamRoleBinding or Cluster, and says whether it withdrew anything. */
  note(before: KubeObject | undefined, after: KubeObject | undefined, hub: State, now: number): boolean {
    const object = before ?? after;
    if (!object) return false;
    const { kind, metadata } = object;
    const { namespace = '', name } = metadata;
    const standing = unlessDeleted(after);
    const keys = standing ? [] : [`${kind}/${namespace}/${name}`];
    if (standing) this.#seenAt.delete(`${kind}/${namespace}/${name}`);

    if (kind === 'Team' && (!standing || groupOf(standing) !== groupOf(object)))
      keys.push(`group/${namespace}/${ANY}/${groupOf(object)}`);
    if (kind === 'TeamRoleBinding' && standing) {
      const staying = new Set(inspectBinding(standing).object.teamRefs);
      for (const teamName of inspectBinding(object).object.teamRefs.filter((team) => !staying.has(team))) {
        const team = hub.of(TYPES.Team)?.get(namespace, teamName);
        // The group of a missing Team is unknown, so it could be any that no other Team explains.
        keys.push(team ? `group/${namespace}/${name}/${groupOf(team)}` : `groups/${namespace}/${name}`);
      }
    }
    for (const key of keys) this.#add(key, now);
    return keys.length > 0;
  }

  hasObject(kind: string, organization: string, name: string): boolean {
    return this.#seenAt.has(`${kind}/${organization}/${name}`);
  }

  hasGroup(organization: string, binding: string, group: string): boolean {
    return (
      this.#seenAt.has(`groups/${organization}/${binding}`) ||
      [ANY, binding].some((scope) => this.#seenAt.has(`group/${organization}/${scope}/${group}`))
    );
  }

  #add(key: string, now: number): void {
    this.#seenAt.delete(key);
    for (const [earlier, at] of this.#seenAt) {
      if (at >= now - this.lifetime) break;
      this.#seenAt.delete(earlier);
    }
    this.#seenAt.set(key, now);
  }
}
