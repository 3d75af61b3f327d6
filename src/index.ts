export type { KubeObject } from './domain/kubernetes/object.js';
export type { Hierarchy } from './domain/openchoreo/hierarchy.js';
export type { Claims, Decision, DecisionRequest, Finding } from './domain/openchoreo/policy-index.js';
export { PolicyIndex } from './domain/openchoreo/policy-index.js';
export type { Capabilities, Capability } from './domain/openchoreo/profile.js';
