export type { KubeObject } from './domain/kubernetes/object.js';
export type {
  Capabilities,
  Capability,
  Claims,
  Decision,
  DecisionRequest,
  Finding,
} from './domain/openchoreo/policy-index.js';
export { PolicyIndex } from './domain/openchoreo/policy-index.js';
export type { Hierarchy } from './domain/openchoreo/schema.js';
