import type { ResourceType } from '../kubernetes/resource-types.js';
import type { Gate, GuardRule, WithMetadata } from './rule.js';

/** Greenhouse's label, which may stand on every kind of ours. */
export const OWNED_BY = 'greenhouse.sap/owned-by';

/** Lets a change pass only for those who could have created the object that way. */
export function needsCreate(type: ResourceType, { metadata }: WithMetadata, change: string): Gate {
  return {
    objection: () => change,
    unless: { verb: 'create', type, namespace: type.namespaced ? metadata?.namespace : undefined },
  };
}

export function ownerGuard(type: ResourceType): GuardRule<WithMetadata> {
  return {
    id: 'guard-owner',
    onUpdate(object, old) {
      const owner = old.metadata?.labels?.[OWNED_BY];
      if (owner === undefined || owner === object.metadata?.labels?.[OWNED_BY]) return undefined;
      return needsCreate(type, old, `changing or removing the label ${OWNED_BY}`);
    },
  };
}
