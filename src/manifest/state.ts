import { checkContent } from '../domain/admission/content.js';
import { admittedKind } from '../domain/admission/kinds.js';
import { describeFault, type Fault } from '../domain/fault.js';
import { InputError } from '../domain/input-error.js';
import type { KubeObject } from '../domain/object.js';
import { asStored, isOfInterest, mutatedOnCreate, stateOf } from '../domain/review/apply.js';
import { withDefaultRoles } from '../domain/review/fleet-rbac.js';
import { manifestFaults } from '../domain/review/manifest-faults.js';
import type { State } from '../domain/state.js';
import { readFiles } from './files.js';
import { type Manifest, parseManifests, placeOf } from './manifests.js';

type Warn = (message: string) => void;

/** The objects as a hub would hold them, faults and all. */
export function storedObjects(manifests: readonly Manifest[]): KubeObject[] {
  return manifests.flatMap(({ type, object }) => (isOfInterest(type) ? [asStored(type, object)] : []));
}

/** A misspelling or unreadable metadata stops everything: read past, it could drop a scope or an expiry. */
function vet(manifest: Manifest, warn: Warn): void {
  const { type, object } = manifest;
  const describe = (fault: Pick<Fault, 'field' | 'message'>): string =>
    `${placeOf(manifest, fault.field)}: ${describeFault(fault)}`;
  for (const fault of manifestFaults(type, object)) {
    if (fault.severity === 'fatal') throw new InputError(describe(fault));
    warn(describe(fault));
  }
  const kind = admittedKind(type);
  if (kind)
    checkContent(kind, mutatedOnCreate(type, object), (_rule, field, message) => warn(describe({ field, message })));
}

/** An invalid object is kept, as a hub may have those too, and `warn` hears of it. */
export async function loadObjects(
  paths: readonly string[],
  defaultNamespace: string,
  warn: Warn,
): Promise<KubeObject[]> {
  const manifests = parseManifests(await readFiles(paths), defaultNamespace);
  if (manifests.length === 0) warn(`there is no object in ${paths.join(', ')}`);
  for (const manifest of manifests) vet(manifest, warn);
  return storedObjects(manifests);
}

export async function loadState(paths: readonly string[], defaultNamespace: string, warn: Warn): Promise<State> {
  return withDefaultRoles(stateOf(await loadObjects(paths, defaultNamespace, warn)));
}
