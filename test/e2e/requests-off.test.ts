import { expect, it } from 'vitest';
import { REQUEST_TYPES, ROLEGATE, resourceName, typesOfGroup } from '../../src/domain/kubernetes/resource-types.js';
import { installOnHub } from '../../tools/control-plane/install.js';
import { create, eventually, fleet, hub, patch, rbac, read, remove } from './fleet.js';
import { ceasesToHold, comesToHold, holds, useOrganization } from './organization.js';

const org = useOrganization();

it('switching it off takes away what requests have granted, and leaves bindings alone', async () => {
  const request = await org.active();
  await org.grant(org.binding('standing', { teamRefs: [], usernames: ['colleague'] }));
  await org.restart('--access-requests=off');
  await ceasesToHold(org.requester);
  expect(await holds(org.colleague)).toBe(true);
  await remove(hub, request);
});

it('a new image without its CRDs and permissions serves bindings, and takes requests once it has them', async () => {
  const roles = await Promise.all(
    ['rolegate', 'rolegate-controllers'].map((name) => read(hub, rbac('ClusterRole', name))),
  );
  const standing = org.binding('standing', { teamRefs: [], usernames: ['colleague'] });
  try {
    await hub.kubectl(['delete', 'crd', ...typesOfGroup(ROLEGATE).map(resourceName)]);
    for (const role of roles)
      await patch(hub, role, { rules: role.rules.filter(({ apiGroups }) => !apiGroups?.includes('rolegate.dev')) });
    await org.serveWith();
    await org.restart();
    await org.grant(standing);
    await comesToHold(org.colleague);
    await eventually(async () => {
      const { text } = await org.reconciler.health('/metrics');
      const measured = text.match(/(?<=^rolegate_cache_ready\{resource=")[a-z]+\.rolegate\.dev/gm);
      expect(measured).toEqual(REQUEST_TYPES.map(resourceName));
    });
    await remove(hub, standing);
    await ceasesToHold(org.colleague);
    await create(hub, org.teamRole('unused'));
    await eventually(() => remove(hub, org.teamRole('unused')));
  } finally {
    await installOnHub(hub, fleet.port, fleet.hub.ca);
  }
  await eventually(() => create(hub, org.policy('p', { approvals: 0 })));
  await eventually(() => org.ask());
  await eventually(async () => expect(await holds(org.requester)).toBe(true), 90_000);
});
