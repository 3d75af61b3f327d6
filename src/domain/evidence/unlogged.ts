import { type Access, accessesOf, describeAccesses, ruleAllows } from '../rbac/evaluation.js';
import { type PolicyRule, READ_VERBS } from '../rbac/policy-rule.js';
import { memoized } from '../values/collections.js';
import { CONNECTIONS } from './replay.js';

// The permissions whose use an audit log may not show.

/** Any other verb, such as bind, escalate, approve or use, is only asked about in the course of another request. */
const LOGGED_VERB = /^(\*|get|list|watch|create|update|patch|delete|deletecollection|impersonate(:.*)?)$/;

/** A kubelet serves these itself. */
const KUBELET = /^(nodes\/(?!status$).*|\*\/(proxy|log|metrics|stats))$/;

/** No request is for one of these. They stand for a question that admission asks. */
const ONLY_ASKED_ABOUT = /^(signers|.*\/finalizers|resourceclaims\/(binding|driver))$/;
const USED_BY_PODS = /^(podsecuritypolicies|securitycontextconstraints)$/;

/** What the policies of EKS, GKE and Kubernetes' own examples drop, and what others drop for being frequent. */
const USUALLY_DROPPED = /^(events|leases|tokenreviews|(self|local)?subject(access|rules)?reviews)$/;

function leavesNoEvent(access: Access): boolean {
  if (access.url !== undefined) return false;
  const { verb, resource } = access;
  return (
    !LOGGED_VERB.test(verb) ||
    KUBELET.test(resource) ||
    ONLY_ASKED_ABOUT.test(resource) ||
    (verb === '*' && USED_BY_PODS.test(resource))
  );
}

const isUsuallyDropped = (access: Access): boolean => access.url !== undefined || USUALLY_DROPPED.test(access.resource);

const mayConnect = (rule: PolicyRule): boolean =>
  CONNECTIONS.some((subresource) =>
    ruleAllows({ ...rule, resourceNames: [] }, { verb: 'create', group: '', resource: `pods/${subresource}` }),
  );

/** What a log must have to show that some rules were not used. */
export interface LogNeeds {
  /** Why no log can show it. */
  unlogged: string | undefined;
  reads: boolean;
  writes: boolean;
  impersonation: boolean;
}

export const logNeedsOf = memoized((rules: PolicyRule[]): LogNeeds => {
  const accesses = rules.flatMap((rule) => [...accessesOf(rule)]);
  const [silent] = accesses.filter(leavesNoEvent);
  const isAllDropped = accesses.length > 0 && accesses.every(isUsuallyDropped);
  const has = (test: (verb: string) => boolean): boolean => accesses.some(({ verb }) => verb === '*' || test(verb));
  return {
    unlogged: silent
      ? `the use of ${describeAccesses([silent])} leaves no event`
      : isAllDropped
        ? 'audit policies usually drop all that the role allows'
        : undefined,
    // A WebSocket needs `create`, and is logged as `get`.
    reads: has((verb) => READ_VERBS.includes(verb)) || rules.some(mayConnect),
    writes: has((verb) => !READ_VERBS.includes(verb)),
    impersonation: accesses.some(({ verb }) => verb.startsWith('impersonate')),
  };
});
