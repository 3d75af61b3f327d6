import { HUB_SOURCES, type HubSource } from '../hub/sources.js';
import type { KubeObject } from '../kubernetes/object.js';
import { resourceName, TYPES } from '../kubernetes/resource-types.js';
import { describeLabels } from '../rbac/namespace-claim.js';
import type { Fault } from '../values/fault.js';
import { identityOf, typeOfObject } from './apply.js';

const SOURCES: HubSource[] = Object.values(HUB_SOURCES);

const isOfType = (object: KubeObject, type: HubSource['type']): boolean =>
  resourceName(typeOfObject(object)) === resourceName(type);

/**
 * A warning for each new Organization or Project whose namespace the same change fills but does not define. Flux tries
 * all objects in a dry run before it applies any, and makes an exception only for Namespaces and CRDs.
 */
export function missingNamespaces(
  applied: readonly KubeObject[],
  existing: readonly KubeObject[],
): Map<KubeObject, Fault> {
  const filled = new Set(applied.map(({ metadata }) => metadata.namespace));
  const defined = [...applied, ...existing].filter((object) => isOfType(object, TYPES.Namespace));
  const present = new Set([
    ...defined.map(({ metadata }) => metadata.name),
    ...existing.map(({ metadata }) => metadata.namespace),
  ]);
  const earlier = new Set(existing.map(identityOf));
  const warnings = new Map<KubeObject, Fault>();
  for (const object of applied) {
    const claim = SOURCES.find(({ type }) => isOfType(object, type))?.claimOf?.(object);
    if (!claim || !filled.has(claim.namespace) || present.has(claim.namespace) || earlier.has(identityOf(object)))
      continue;
    warnings.set(object, {
      rule: 'missing-namespace',
      field: 'metadata.name',
      message: `its namespace ${claim.namespace} does not exist yet when the objects in it are applied, so Flux would apply nothing; add that Namespace, labelled ${describeLabels(claim)}`,
    });
  }
  return warnings;
}
