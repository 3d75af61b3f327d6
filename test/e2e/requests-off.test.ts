import { expect, it } from 'vitest';
import { installOnHub } from '../../tools/control-plane/install.js';
import { ceasesToHold, comesToHold, holds, useDesk } from './desk.js';
import { create, eventually, fleet, hub, patch, rbac, read, remove } from './fleet.js';

const desk = useDesk();

it('switching it off takes away what requests have granted, and leaves bindings alone', async () => {
  const request = await desk.active();
  await desk.grant(desk.binding('standing', { teamRefs: [], usernames: ['colleague'] }));
  await desk.restart('--access-requests=off');
  await ceasesToHold(desk.requester);
  expect(await holds(desk.colleague)).toBe(true);
  await remove(hub, request);
});

it('a new image without its CRDs and permissions serves bindings, and takes requests once it has them', async () => {
  const roles = await Promise.all(
    ['rolegate', 'rolegate-controllers'].map((name) => read(hub, rbac('ClusterRole', name))),
  );
  const standing = desk.binding('standing', { teamRefs: [], usernames: ['colleague'] });
  try {
    await hub.kubectl([
      'delete',
      'crd',
      ...['policies', 'requests', 'decisions'].map((kind) => `access${kind}.rolegate.dev`),
    ]);
    for (const role of roles)
      await patch(hub, role, { rules: role.rules.filter(({ apiGroups }) => !apiGroups?.includes('rolegate.dev')) });
    await desk.serveWith();
    await desk.restart();
    await desk.grant(standing);
    await comesToHold(desk.colleague);
    await remove(hub, standing);
    await ceasesToHold(desk.colleague);
    await create(hub, desk.teamRole('unused'));
    await eventually(() => remove(hub, desk.teamRole('unused')));
  } finally {
    await installOnHub(hub, fleet.port, fleet.hub.ca);
  }
  await eventually(() => create(hub, desk.policy('p', { approvals: 0 })));
  await eventually(() => desk.ask());
  await eventually(async () => expect(await holds(desk.requester)).toBe(true), 90_000);
});
