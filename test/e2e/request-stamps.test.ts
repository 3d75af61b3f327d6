import { afterEach, describe, expect, it } from 'vitest';
import { formatTime } from '../../src/domain/values/time.js';
import { installOnHub } from '../../tools/control-plane/install.js';
import { restore } from './backup.js';
import { atRest, eventually, fleet, gone, hub, patch, read } from './fleet.js';
import { becomes, comesToHold, holds, send, useOrganization } from './organization.js';

const org = useOrganization();
const stamp = (name, groups, age = 0) => ({
  name,
  groups: [`organization:${org.name}`, ...groups, 'system:authenticated'],
  time: formatTime(Date.now() - age),
});
const own = () => stamp(org.requester.name, ['idp-blue', 'idp-red']);
const DRY_RUN = ['create', '--dry-run=server', '-f', '-'];

/** Waits until the API server does, or no longer does, call the webhooks. */
const untilWebhooks = (areCalled) =>
  eventually(async () => {
    const isRefused = async (object) => (await hub.tryKubectl(DRY_RUN, JSON.stringify(object))).stderr;
    expect((await isRefused(org.policy('probe', { approvals: -1 }))).includes('say how many')).toBe(areCalled);
    expect((await isRefused(org.request('probe'))).includes('must be the caller')).toBe(!areCalled);
  });

let undo;
afterEach(async () => {
  await undo?.();
  undo = undefined;
});

async function enforceNothing() {
  undo = org.serveWith;
  await org.serveWith('--enforcement=warn');
}

async function deleteWebhooks() {
  undo = async () => {
    await installOnHub(hub, fleet.port, fleet.hub.ca);
    await untilWebhooks(true);
  };
  await hub.kubectl(['delete', 'mutatingwebhookconfiguration,validatingwebhookconfiguration', 'rolegate']);
  await untilWebhooks(false);
}

describe.each([
  ['as installed', async () => {}],
  ['under --enforcement warn', enforceNothing],
  ['with the webhook configurations deleted', deleteWebhooks],
])('%s', (_name, weaken) => {
  it('no stamp can be forged or replaced', async () => {
    const { requester, colleague } = org;
    const request = await org.ask();
    const refusal = await org.decide(await org.ask(), 'deny');
    const { terms } = request.spec;
    const requestUID = request.metadata.uid;
    await weaken();

    const forgeries = (name, groups) => [
      stamp(name, groups),
      stamp(name, groups, 3_600_000),
      stamp('colleague', ['idp-blue', 'idp-red']),
      stamp('colleague', ['idp-blue'], -3_600_000),
      { ...stamp('colleague', ['idp-blue']), time: 'now' },
      { name: 'colleague' },
      {},
    ];
    const isRefused = (attempt) => expect(attempt).rejects.toThrow(/spec\.(requester|reviewer)|-stamps/);
    for (const forged of forgeries(requester.name, ['idp-blue', 'idp-red']))
      await isRefused(org.ask({ requester: forged, terms }, colleague));
    for (const forged of forgeries('approver', ['idp-red']))
      await isRefused(org.decide(request, 'approve', colleague, { reviewer: forged, requestUID }));
    for (const user of [requester, org.admin, hub])
      await isRefused(org.decide(request, 'approve', user, { reviewer: stamp('approver', ['idp-red']), requestUID }));

    const [asked, refused] = [org.request(request.metadata.name), org.decision(refusal.metadata.name)];
    for (const [object, spec] of [
      [asked, { requester: { name: 'colleague' } }],
      [asked, { requester: null }],
      [asked, { duration: '4h' }],
      [asked, null],
      [refused, { verdict: 'approve' }],
    ])
      await expect(patch(hub, object, { spec })).rejects.toMatchObject({ status: 422 });
    await becomes(request, 'Pending');
    expect([await holds(requester), await holds(colleague)]).toEqual([false, false]);
  });
});

it('with the webhook configurations deleted, honest stamps get no more than the policy gives', async () => {
  const { requester, colleague, approver } = org;
  const request = await org.ask();
  const [{ terms }, requestUID] = [request.spec, request.metadata.uid];
  await send(hub, org.policy('free', { approvals: 0 }));
  const free = { ...terms, policyUID: (await read(hub, org.policy('free'))).metadata.uid };
  await deleteWebhooks();

  await org.decide(request, 'approve', requester, { reviewer: own(), requestUID });
  await org.decide(request, 'approve', colleague, { reviewer: stamp('colleague', ['idp-blue']), requestUID });
  await expect(org.ask()).rejects.toThrow('must be the caller');
  for (const spec of [
    { duration: '5h' },
    { clusters: ['three'] },
    { terms: { ...free, teamRoleRef: 'cluster-admin' } },
    { terms: { ...free, username: 'colleague' } },
    { terms: undefined },
  ])
    await becomes(await org.ask({ policy: 'free', requester: own(), terms: free, ...spec }), 'Ended', 'NeverGranted');
  await patch(org.admin, org.policy('free'), { spec: { approvals: 1, approverTeams: [] } });
  await becomes(await org.ask({ policy: 'free', requester: own(), terms: free }), 'Ended', 'NeverGranted');
  await atRest();
  expect((await becomes(request, 'Pending')).approvals ?? []).toEqual([]);
  expect([await holds(requester), await holds(colleague)]).toEqual([false, false]);

  // The real approval counts, and an edit of the grant does not.
  await org.decide(request, 'approve', approver, { reviewer: stamp('approver', ['idp-red']), requestUID });
  await becomes(request, 'Active', 'Granted');
  const [{ metadata }] = await org.grants();
  await patch(org.admin, org.binding(metadata.name), { spec: { usernames: ['colleague'] } });
  await eventually(async () => expect(await org.grants()).toMatchObject([{ spec: { usernames: [requester.name] } }]));
  await comesToHold(requester);
  expect(await holds(colleague)).toBe(false);
});

it('a restored request keeps its record and grants nothing, and neither do its approval and its binding', async () => {
  const request = await org.ask();
  const approval = await org.decide(request, 'approve');
  await becomes(request, 'Active', 'Granted');
  const copyOf = ({ apiVersion, kind, metadata: { name, namespace, annotations, finalizers }, spec, status }) => ({
    apiVersion,
    kind,
    metadata: { name, namespace, annotations, finalizers },
    spec,
    status,
  });
  const grant = org.binding((await org.grants())[0].metadata.name);
  const [saved, savedApproval, savedGrant] = (
    await Promise.all([request, approval, grant].map((each) => read(hub, each)))
  ).map(copyOf);
  await org.decide(request, 'end', org.requester);
  await becomes(request, 'Ended', 'Revoked');
  await org.kill();
  await hub.kubectl(['delete', 'accessrequests,accessdecisions', '--all', '-n', org.name]);

  // The backup stands for one that was made five minutes ago.
  const time = formatTime(Date.now() - 300_000);
  saved.spec.requester.time = time;
  savedApproval.spec.reviewer.time = time;
  await expect(send(org.requester, saved)).rejects.toThrow(/spec\.requester/);
  const restored = await restore(hub, saved);
  await restore(hub, { ...savedApproval, spec: { ...savedApproval.spec, requestUID: restored.metadata.uid } });
  await restore(hub, savedGrant);
  await org.restart();
  expect(await becomes(saved, 'Ended')).toMatchObject({ reason: 'Restored', approvals: [{ name: 'approver' }] });
  expect(restored.spec).toEqual(saved.spec);
  await gone(hub, grant);
  expect(await holds(org.requester)).toBe(false);
});
