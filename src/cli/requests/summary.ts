import type { KubeObject } from '../../domain/kubernetes/object.js';
import { readyCondition } from '../../domain/kubernetes/status.js';
import { clustersOf } from '../../domain/requests/grant.js';
import { type RequestStatus, specOf, statusOf } from '../../domain/requests/request.js';

/** A request as the commands' JSON has it. `phase` is absent until the controller has seen it. */
export interface Summary extends Omit<RequestStatus, 'conditions' | 'observedGeneration' | 'reason'> {
  name: string;
  requester: string | undefined;
  policy: string | undefined;
  role: string | undefined;
  clusters: string[];
  namespaces: string[];
  duration: string | undefined;
  reason: string | undefined;
  ready: boolean;
  /** What `Ready` says about the access. */
  access: string | undefined;
}

export function summarizeRequest(request: KubeObject): Summary {
  const { requester, policy, terms, namespaces = [], duration, reason } = specOf(request);
  const { conditions: _conditions, observedGeneration: _generation, ...status } = statusOf(request);
  const ready = readyCondition(request);
  return {
    ...status,
    name: request.metadata.name,
    requester: requester?.name,
    policy,
    role: terms?.teamRoleRef,
    clusters: clustersOf(request),
    namespaces,
    duration,
    reason,
    ready: ready?.status === 'True',
    access: ready?.message,
  };
}

export function describePhase({ phase, message, access }: Summary): string {
  if (phase === undefined) return 'Rolegate has not looked at it yet';
  return `${phase}: ${message}${access === message ? '' : `. ${access}`}`;
}
