import { PolicyIndex } from 'rolegate';

const policy = new PolicyIndex();
policy.set({ kind: 'ClusterAuthzRole', metadata: { name: 'observer' }, spec: { actions: ['logs:view'] } });
policy.set({
  kind: 'ClusterAuthzRoleBinding',
  metadata: { name: 'dev-logs' },
  spec: {
    entitlement: { claim: 'groups', value: 'dev' },
    roleMappings: [{ roleRef: { kind: 'ClusterAuthzRole', name: 'observer' }, scope: { namespace: 'acme' } }],
  },
});

const request = { claims: { groups: ['dev'] }, action: 'logs:view', hierarchy: { namespace: 'acme', project: 'shop' } };
console.log(policy.decide(request, Date.now()).reason); // allowed by ClusterAuthzRoleBinding dev-logs
