import { afterEach, expect } from 'vitest';
import { create, eventually, remove, unique } from './fleet.js';
import { startGateway } from './gateway.js';

const admission = (kind, name, fields) => ({
  apiVersion: 'admissionregistration.k8s.io/v1',
  kind,
  metadata: { name },
  ...fields,
});
const rbacRule = (resources, operations) => ({
  apiGroups: ['rbac.authorization.k8s.io'],
  apiVersions: ['v1'],
  resources,
  operations,
});
const EVERY_WRITE = rbacRule(['*'], ['CREATE', 'UPDATE', 'DELETE']);

/** A CEL condition: the write adds this subject. */
export const addsSubject = (name) => {
  const has = (object) => `(${object} != null && ${object}.?subjects.orValue([]).exists(s, s.name == '${name}'))`;
  return `${has('object')} && !${has('oldObject')}`;
};

/**
 * Gives a cluster admission policies of its own, as its owners would. Each call returns once the policy is in force,
 * with a function that lifts it. Call this after `useTenant`, so that the policies go before the tenant does.
 */
export function usePolicies() {
  const lifts = new Set();
  afterEach(() => Promise.all([...lifts].map((lift) => lift())));

  /** A dry run of a ClusterRole with the policy's own name shows whether the API server has taken the policy up. */
  async function impose(cluster, objects, isInForce) {
    const probe = ['create', 'clusterrole', objects[0].metadata.name, '--verb=get', '--resource=pods'];
    const becomes = (expected) =>
      eventually(async () =>
        expect(isInForce(await cluster.tryKubectl([...probe, '--dry-run=server', '-o', 'json']))).toBe(expected),
      );
    const lift = async () => {
      lifts.delete(lift);
      await remove(cluster, ...objects);
      await becomes(false);
    };
    await create(cluster, ...objects);
    lifts.add(lift);
    await becomes(true);
    return lift;
  }
  const isRefused = ({ status }) => status !== 0;

  return {
    refuse(cluster, condition) {
      const name = unique('policy');
      const validations = [
        { expression: `request.?name.orValue('') != '${name}' && !(${condition})`, message: 'not here' },
      ];
      const spec = { matchConstraints: { resourceRules: [EVERY_WRITE] }, validations };
      const binding = { policyName: name, validationActions: ['Deny'] };
      return impose(
        cluster,
        [
          admission('ValidatingAdmissionPolicy', name, { spec }),
          admission('ValidatingAdmissionPolicyBinding', name, { spec: binding }),
        ],
        isRefused,
      );
    },

    /** A webhook at `proxy` is asked about the writes that meet the condition. */
    ask(cluster, proxy, condition) {
      const name = unique('policy');
      const webhook = {
        name: 'policy.example.com',
        admissionReviewVersions: ['v1'],
        sideEffects: 'None',
        timeoutSeconds: 30,
        clientConfig: { url: `https://127.0.0.1:${proxy.port}/`, caBundle: btoa(cluster.address.ca) },
        rules: [EVERY_WRITE],
        matchConditions: [{ name: 'asks', expression: `request.?name.orValue('') == '${name}' || (${condition})` }],
      };
      return impose(cluster, [admission('ValidatingWebhookConfiguration', name, { webhooks: [webhook] })], isRefused);
    },

    /** A webhook takes the writes that meet the condition and never answers, until it is released and refuses them. */
    async hang(cluster, condition) {
      const gateway = await startGateway(cluster);
      const held = [];
      const release = () => {
        gateway.intercept = (_request, { refuse }) => refuse(500);
        for (const { reset } of held.splice(0)) reset();
      };
      release();
      const lift = await this.ask(cluster, gateway, condition);
      gateway.intercept = (_request, faults) => held.push(faults);
      // The probe for the policy's end must not hang.
      lifts.delete(lift);
      const end = () => lifts.delete(end) && (release() ?? lift());
      lifts.add(end);
      return { held, release, end };
    },

    /** Labels every ClusterRole that is written, as Kyverno or Gatekeeper may. */
    injectLabel(cluster, key) {
      const name = unique('policy');
      const expression = `Object{metadata: Object.metadata{labels: {"${key}": "42"}}}`;
      const spec = {
        reinvocationPolicy: 'Never',
        matchConstraints: { resourceRules: [rbacRule(['clusterroles'], ['CREATE', 'UPDATE'])] },
        mutations: [{ patchType: 'ApplyConfiguration', applyConfiguration: { expression } }],
      };
      return impose(
        cluster,
        [
          admission('MutatingAdmissionPolicy', name, { spec }),
          admission('MutatingAdmissionPolicyBinding', name, { spec: { policyName: name } }),
        ],
        ({ stdout }) => stdout.includes(key),
      );
    },
  };
}
