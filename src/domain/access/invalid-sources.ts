import { inspectProject } from '../gardener/project-rules.js';
import { inspectBinding } from '../greenhouse/binding-kinds.js';
import { qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';

/** What these hold depends on what they held before they became invalid, which the hub does not say. */
export function invalidSources(state: State): string[] {
  const bindings = [...listOf(state, TYPES.TeamRoleBinding)].filter((stored) => inspectBinding(stored).fault);
  const projects = [...listOf(state, TYPES.Project)].filter((stored) => inspectProject(stored).fault);
  return [...bindings, ...projects].map(({ kind, metadata }) => `${kind} ${qualifiedName(metadata)}`);
}
