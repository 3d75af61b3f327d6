import type { KubeObject } from '../domain/kubernetes/object.js';
import {
  apiVersionOf,
  RESTRICTING_TYPES,
  type ResourceType,
  resourceName,
  TYPES,
} from '../domain/kubernetes/resource-types.js';
import { InputError } from '../domain/values/fault.js';
import type { Progress } from '../domain/values/progress.js';
import { messageOf } from '../domain/values/text.js';
import { hasStatus } from './api-error.js';
import { KubeClient } from './client.js';
import type { HubEndpoint } from './kubeconfig/hub-endpoint.js';

interface SnapshotRequest {
  required: readonly ResourceType[];
  /** Kinds that only refine an answer. */
  optional: ResourceType[];
  /** Where to look if the caller may not list across namespaces. */
  namespace: string;
  /** Only that namespace matters, and a kind that may not be listed there is an error. */
  isWholeNeeded?: boolean | undefined;
  /** Is told what could not be read, since the answer then leaves it out. */
  warn(message: string): void;
  progress?: Progress | undefined;
}

/** One read of the hub, for the commands that answer and exit. `lacksGuardrails` says that the caller may not list those. */
export async function readSnapshot(
  endpoint: HubEndpoint,
  { required, optional, namespace, isWholeNeeded, warn, progress }: SnapshotRequest,
): Promise<{ objects: KubeObject[]; lacksGuardrails: boolean }> {
  const client = new KubeClient(endpoint);
  const forbidden: string[] = [];
  const narrowed: string[] = [];
  let readable = 0;
  let lacksGuardrails = false;
  const list = async (type: ResourceType, within?: string): Promise<KubeObject[]> => {
    // An answer without Guardrails and locks shows too much access and never too little, so it needs no warning.
    const isRestricting = RESTRICTING_TYPES.includes(type);
    try {
      const objects: KubeObject[] = [];
      for await (const { items, remaining } of client.pages(type, { namespace: within })) {
        for (const item of items) objects.push(item);
        if (remaining) progress?.(`Reading ${type.plural}`, objects.length, objects.length + remaining);
      }
      if (required.includes(type)) readable++;
      if (within && !isRestricting) narrowed.push(resourceName(type));
      return objects.map((object) => ({ ...object, apiVersion: apiVersionOf(type), kind: type.kind }));
    } catch (error) {
      if (hasStatus(error, 403) && type.namespaced && !within) return list(type, namespace);
      if (!hasStatus(error, 403, 404))
        throw new InputError(`cannot list ${resourceName(type)} on the hub: ${messageOf(error)}`);
      if (!hasStatus(error, 403) || (await client.isKnownToLack(type))) return [];
      if (!isRestricting) forbidden.push(resourceName(type));
      else if (type === TYPES.Guardrail) lacksGuardrails = true;
      return [];
    }
  };
  try {
    const objects = (await Promise.all([...required, ...optional].map((type) => list(type)))).flat();
    if (readable === 0)
      throw new InputError(
        `${endpoint.server} has none of Rolegate's kinds, or you may not list them; is this the hub?`,
      );
    if (isWholeNeeded && forbidden.length > 0)
      throw new InputError(`you may not list ${forbidden.sort().join(', ')} in namespace ${namespace} of the hub`);
    if (narrowed.length > 0 && !isWholeNeeded)
      warn(`only namespace ${namespace} is covered for ${narrowed.sort().join(', ')}: you may not list the others`);
    if (forbidden.length > 0) warn(`the answer leaves out ${forbidden.sort().join(', ')}: you may not list them`);
    return { objects, lacksGuardrails };
  } finally {
    client.close();
  }
}
