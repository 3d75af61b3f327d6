import { expiryOf } from '../admission/expiry.js';
import type { ImmutabilityRule } from '../admission/rule.js';
import { type Binding, teamsOf } from '../greenhouse/binding.js';
import { shortHash } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import type { Index } from '../kubernetes/state.js';
import { equivalent } from '../values/json.js';

// A request's binding is known by its name, because that is the one thing which no edit can strip.

const SUFFIX = /\.grant-[0-9a-f]{16}$/;

export function grantName({ metadata }: KubeObject, cluster: string): string {
  return `${metadata.name}.grant-${shortHash(`${metadata.uid}/${cluster}`, 16)}`;
}

/** The name of the request that a binding stands for, if it stands for one. */
export function requestNamedBy(binding: string): string | undefined {
  return SUFFIX.test(binding) ? binding.replace(SUFFIX, '') : undefined;
}

/** TeamRoleBindings by `namespace/request`. */
export const GRANTS_BY_REQUEST: Index = ({ metadata }) => {
  const request = requestNamedBy(metadata.name);
  return request && `${metadata.namespace}/${request}`;
};

export function grantsAlike(left: Binding, right: Binding): boolean {
  const meaning = (binding: Binding): unknown => {
    const { role, usernames, clusterName, labelSelector, namespaces, createNamespaces, metadata } = binding;
    const until = String(expiryOf(metadata));
    return {
      role,
      teams: teamsOf(binding),
      usernames,
      clusterName,
      labelSelector,
      namespaces,
      createNamespaces,
      until,
    };
  };
  return equivalent(meaning(left), meaning(right));
}

export const grantIsFixed: ImmutabilityRule<Binding> = {
  id: 'request-grant-immutable',
  check(binding, old, report) {
    const request = requestNamedBy(old.metadata?.name ?? '');
    if (request === undefined) return;
    if (grantsAlike(binding, old) && equivalent(binding.metadata?.labels, old.metadata?.labels)) return;
    report(
      'spec',
      `this binding follows AccessRequest ${request} and cannot be edited; end that request, or make another`,
    );
  },
};
