import { isMeantForUs } from '../domain/admission/our-keys.js';
import type { KubeObject, Labels, NamedMetadata } from '../domain/kubernetes/object.js';
import { apiVersionOf, type ResourceType } from '../domain/kubernetes/resource-types.js';

/** Drops `managedFields` and other tools' annotations, which are most of an object's bytes. */
export function trimMetadata(metadata: NamedMetadata): NamedMetadata {
  const {
    name,
    namespace,
    uid,
    resourceVersion,
    generation,
    creationTimestamp,
    deletionTimestamp,
    labels,
    finalizers,
  } = metadata;
  const annotations = ourAnnotations(metadata.annotations);
  return {
    name,
    namespace,
    uid,
    resourceVersion,
    generation,
    creationTimestamp,
    deletionTimestamp,
    labels,
    finalizers,
    annotations,
  };
}

export function ourAnnotations(annotations: Labels | undefined): Labels | undefined {
  const ours = Object.entries(annotations ?? {}).filter(([key]) => isMeantForUs(key));
  return ours.length > 0 ? Object.fromEntries(ours) : undefined;
}

export function trimResource(type: ResourceType): (raw: KubeObject) => KubeObject {
  const apiVersion = apiVersionOf(type);
  return ({ metadata, spec, status }) => ({
    apiVersion,
    kind: type.kind,
    metadata: trimMetadata(metadata),
    spec,
    status,
  });
}

export function trimToLabels({ metadata: { name, namespace, uid, resourceVersion, labels } }: KubeObject): KubeObject {
  return { metadata: { name, namespace, uid, resourceVersion, labels } };
}
