import { afterEach, expect, onTestFinished } from 'vitest';
import { TYPES, typeOf } from '../../src/domain/kubernetes/resource-types.js';
import { installOnHub } from '../../tools/control-plane/install.js';
import { allows, create, eventually, fleet, hub, one, patch, rbac, read, remove } from './fleet.js';

/** Asks the member's own authorizer. */
export const readsSecrets = (subject = 'idp-blue', member = one, namespace = 'default') =>
  allows(member, subject, { verb: 'get', resource: 'secrets', namespace });
export const untilSecrets = (isAllowed, ...args) =>
  eventually(async () => expect(await readsSecrets(...args)).toBe(isAllowed));

/** Why the hub would refuse to create this. The webhook follows the hub a moment later, so wait for the answer. */
export const refusalOf = (object, client = hub.client) =>
  client.tryCreate(typeOf(object.apiVersion, object.kind), object).then(
    () => 'none',
    ({ message }) => message,
  );

/** Guardrails are cluster-scoped, so they would outlive their test. */
export function useGuardrails() {
  afterEach(async () => remove(hub, ...(await hub.client.list(TYPES.Guardrail))));
}

/** Waits until a Guardrail, as it now is, has this many violations. */
export const counts = (guardrail, violations, checked = 'True') =>
  eventually(async () => {
    const { metadata, status } = await read(hub, guardrail);
    const conditions = [{ type: 'Ready' }, { type: 'Checked', status: checked }];
    expect(status).toMatchObject({ violations, observedGeneration: metadata.generation, conditions });
  });

/** Deletes the webhook configurations until the test ends. */
export async function deleteWebhooks(tenant) {
  const untilCalled = (isCalled) =>
    eventually(async () =>
      expect((await refusalOf(tenant.policy('probe', { approvals: -1 }))) !== 'none').toBe(isCalled),
    );
  onTestFinished(async () => {
    await installOnHub(hub, fleet.port, fleet.hub.ca);
    await untilCalled(true);
  });
  await hub.kubectl(['delete', 'mutatingwebhookconfiguration,validatingwebhookconfiguration', 'rolegate']);
  await untilCalled(false);
}

/** Creates objects on a member, or on the hub, until the test ends. */
export async function forThisTest(cluster, ...objects) {
  onTestFinished(() => remove(cluster, ...objects).catch((error) => expect(error.status).toBe(404)));
  await create(cluster, ...objects);
}

/** Changes each rule of a ClusterRole, until the test ends or the result is called. */
export async function editRules(cluster, name, edit) {
  const role = rbac('ClusterRole', name);
  const { rules } = await read(cluster, role);
  const undo = () => patch(cluster, role, { rules });
  onTestFinished(undo);
  await patch(cluster, role, { rules: rules.flatMap(edit) });
  return undo;
}

/** An edit for `editRules` that takes one resource out. */
export const without = (resource) => (rule) => {
  const resources = rule.resources.filter((other) => other !== resource);
  return resources.length > 0 ? { ...rule, resources } : [];
};
