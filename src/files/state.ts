import { checkContent } from '../domain/admission/rule.js';
import {
  asStored,
  identityOf,
  inStoredVersion,
  isOfInterest,
  mutatedOnCreate,
  stateOf,
} from '../domain/check/apply.js';
import { withDefaultObjects } from '../domain/check/default-objects.js';
import { isOurs, manifestFaults } from '../domain/check/manifest-faults.js';
import { admittedKind } from '../domain/kinds.js';
import type { Reserved } from '../domain/kubernetes/namespace-pattern.js';
import { type KubeObject, qualifiedName } from '../domain/kubernetes/object.js';
import type { State } from '../domain/kubernetes/state.js';
import type { Warning } from '../domain/review/warnings.js';
import { describeFault, type Fault, InputError } from '../domain/values/fault.js';
import { equivalent } from '../domain/values/json.js';
import { type Collection, collectManifests, KUSTOMIZATION } from './collect.js';
import { type FileFault, type Manifest, placeOf } from './manifests.js';
import { readFiles, type Sources } from './read.js';

type Warn = (warning: Warning) => void;

/** The objects as a hub would hold them, faults and all. */
export function storedObjects(manifests: readonly Manifest[]): Map<KubeObject, Manifest> {
  const kept = manifests.filter(({ type }) => isOfInterest(type));
  return new Map(kept.map((manifest) => [asStored(manifest.type, manifest.object), manifest]));
}

export function describeFileFault({ file, line, message }: FileFault): string {
  return `${file}:${line}: ${message}`;
}

/** What may be missing from the files that were read. It throws if they leave it open which objects there are. */
export function fileWarnings({ faults, manifests, patches, read }: Collection, sources?: Sources): Warning[] {
  const error = faults.find(({ severity }) => severity === 'error');
  if (error) throw new InputError(describeFileFault(error));
  const repeats = repeatsAmong(manifests);
  const [patch] = patches;
  const sign = patch ? `${placeOf(patch, '')} is a patch, and not a whole ${patch.type.kind}` : repeats[0];
  const kustomization = faults.findLast(({ rule }) => rule === KUSTOMIZATION);
  if (kustomization && sign) throw new InputError(`${describeFileFault(kustomization)} (${sign})`);
  const warning = (cause: Warning['cause'], message: string): Warning => ({ cause, message });
  return [
    ...faults.map((fault) =>
      warning(fault.rule === 'not-for-kubectl' ? 'note' : 'unread-input', describeFileFault(fault)),
    ),
    ...repeats.map((repeat) => warning('unread-input', `${repeat}; the later one counts`)),
    ...(sources && read.length === 0 ? [warning('no-objects', describeEmptiness(sources))] : []),
  ];
}

function repeatsAmong(manifests: readonly Manifest[]): string[] {
  const seen = new Map<string, Manifest>();
  return manifests
    .filter(({ type }) => isOurs(type))
    .flatMap((manifest) => {
      const object = inStoredVersion(manifest.type, manifest.object);
      const earlier = seen.get(identityOf(object));
      seen.set(identityOf(object), manifest);
      // Under a kustomization, even equal texts may become different objects.
      if (!earlier || (!manifest.standsAlone && equivalent(earlier.object, manifest.object))) return [];
      const places = `${placeOf(earlier, '')} and ${placeOf(manifest, '')}`;
      return `${object.kind} ${qualifiedName(object.metadata)} is defined twice, at ${places}`;
    });
}

/**
 * Warns of a manifest's faults. It throws for a misspelt field or unreadable metadata, since reading past those could
 * drop a scope or an expiry.
 */
function reportFaults(manifest: Manifest, warn: Warn): void {
  const { type, object } = manifest;
  const describe = (fault: Pick<Fault, 'field' | 'message'>): string =>
    `${placeOf(manifest, fault.field)}: ${describeFault(fault)}`;
  for (const fault of manifestFaults(type, object)) {
    if (fault.severity === 'fatal') throw new InputError(describe(fault));
    warn({ cause: 'note', message: describe(fault) });
  }
  const kind = admittedKind(type);
  if (kind)
    checkContent(kind, mutatedOnCreate(type, object), (_rule, field, message) =>
      warn({ cause: 'note', message: describe({ field, message }) }),
    );
}

export function describeEmptiness({ paths, kustomize = [] }: Sources): string {
  return `there is no object of Rolegate's kinds in ${[...paths, ...kustomize].join(', ')}`;
}

/** The objects in the sources. An invalid one is kept with a warning, since a hub may have such objects too. */
export async function readManifests(
  sources: Sources,
  defaultNamespace: string,
  warn: Warn,
): Promise<Map<KubeObject, Manifest>> {
  const collection = collectManifests(await readFiles(sources), defaultNamespace);
  for (const warning of fileWarnings(collection, sources)) warn(warning);
  for (const manifest of collection.manifests) reportFaults(manifest, warn);
  return storedObjects(collection.manifests);
}

export async function loadState(
  sources: Sources,
  defaultNamespace: string,
  warn: Warn,
  reserved?: Reserved,
): Promise<State> {
  return withDefaultObjects(stateOf((await readManifests(sources, defaultNamespace, warn)).keys(), true, reserved));
}
