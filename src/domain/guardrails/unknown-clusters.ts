import type { ClusterSelector } from '../greenhouse/binding.js';
import { clusterTermsOf, describeMatching, exampleCluster } from '../greenhouse/cluster-terms.js';
import type { KubeObject } from '../kubernetes/object.js';
import { selectsNoMoreThan } from '../kubernetes/selector-terms.js';
import type { Guardrail } from './guardrail.js';

/** Stands for the Clusters that a selector and a Guardrail would both match, where no such Cluster is known. */
export interface UnknownTarget {
  cluster: KubeObject;
  /** `Clusters that match environment=production` */
  name: string;
  guardrail: Guardrail;
  /** The selector says nothing about a label that the Guardrail asks for. */
  isUncertain: boolean;
}

/** A repository often has bindings and no Clusters. Its bindings are then judged by what their selectors say. */
export function unknownTargets(
  selector: ClusterSelector,
  guardrails: readonly Guardrail[],
  organization: string,
): UnknownTarget[] {
  const own = clusterTermsOf(selector);
  return guardrails.flatMap((guardrail) => {
    const scope = clusterTermsOf(guardrail);
    const cluster = exampleCluster([...own, ...scope], organization);
    const isUncertain = scope.some(({ key }) => !own.some((term) => term.key === key));
    const name = describeMatching(selectsNoMoreThan(own, scope) ? own : [...own, ...scope]);
    return cluster ? { cluster, name, guardrail, isUncertain } : [];
  });
}
