import { describe, expect, it, onTestFinished } from 'vitest';
import { parse, stringify } from 'yaml';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { FaultProxy } from '../../tools/fault-proxy.js';
import { kubeconfigFile } from '../support/cli.js';
import * as o from '../support/objects.js';
import {
  atRest,
  can,
  create,
  eventually,
  gains,
  gone,
  hub,
  hubThrough,
  loses,
  memberWritesDuring,
  one,
  patch,
  reaches,
  remove,
  replaceSecret,
} from './fleet.js';
import { startGateway } from './gateway.js';
import { becomes, ceasesToHold, cli, comesToHold, holds, useOrganization } from './organization.js';

const t = useOrganization();

/** An `intercept` that acts on the first so many requests of a sort. */
function onFirst(count, isMeant, act) {
  let seen = 0;
  return (request, faults) => isMeant(request) && seen++ < count && act(faults);
}
const isPost = (plural) => (request) => request.method === 'POST' && request.path.includes(plural);
const userWith = (config) => ({ kubeconfigFile: kubeconfigFile(config) });

describe('a command whose connection is reset', () => {
  const ASK = ['request', 'p', '--cluster', 'one', '--for', '30m', '--reason', 'Incident 4711'];
  const stored = (type) => hub.client.list(type, { namespace: t.name });

  /** The requester, through a gateway. That does not pass a certificate on, so the hub is told who it is. */
  async function throughGateway() {
    const gateway = await startGateway(hub);
    const config = parse(hub.kubeconfig({ port: gateway.port, namespace: t.name }));
    const groups = [`organization:${t.name}`, 'idp-blue'];
    Object.assign(config.users[0].user, { as: t.requester.name, 'as-groups': groups });
    await patch(hub, t.policy('p'), { spec: { approvals: 0 } });
    return { gateway, user: userWith(stringify(config)) };
  }

  it.each([
    ['after the hub has taken it', ({ loseAnswer }) => loseAnswer(), 1],
    ['before the hub has seen it', ({ reset }) => reset(), 2],
  ])('%s makes one request and one decision, and names them', async (_name, fault, posts) => {
    const { gateway, user } = await throughGateway();
    gateway.intercept = onFirst(1, isPost('accessrequests'), fault);
    const { status, stdout } = await cli(user, ...ASK, '--wait');
    const names = (await stored(TYPES.AccessRequest)).map(({ metadata }) => metadata.name);
    expect([status, names, gateway.requests.filter(isPost('accessrequests')).length]).toEqual([
      0,
      [/Created AccessRequest (\S+)/.exec(stdout)[1]],
      posts,
    ]);
    await comesToHold(t.requester);

    gateway.intercept = onFirst(1, isPost('accessdecisions'), fault);
    expect((await cli(user, 'end', names[0], '--wait')).status).toBe(0);
    await ceasesToHold(t.requester);
    expect(await stored(TYPES.AccessDecision)).toHaveLength(1);
  });

  it('and that cannot find out what happened says which request to look for', async () => {
    const { gateway, user } = await throughGateway();
    gateway.intercept = ({ method, path }, { loseAnswer, reset }) =>
      path.includes('accessrequests') && (method === 'POST' ? loseAnswer() : reset());
    const { status, stderr } = await cli(user, ...ASK);
    const [{ metadata }, ...others] = await stored(TYPES.AccessRequest);
    expect([status, others, stderr]).toEqual([2, [], expect.stringContaining(`${metadata.name} -n ${t.name}`)]);
  });
});

describe('the controllers, when an answer of the hub is lost,', () => {
  it('still announce that a request has started', async () => {
    const gateway = await startGateway(hub);
    await t.restart(hubThrough(gateway));
    await patch(hub, t.policy('p'), { spec: { approvals: 0 } });
    const isStatusWrite = ({ method, path }) => method === 'PATCH' && path.includes('accessrequests');
    gateway.intercept = onFirst(1, isStatusWrite, ({ loseAnswer }) => loseAnswer());
    await becomes(await t.ask(), 'Active', 'Granted');
    await comesToHold(t.requester);
    expect(await t.reconciler.metric('rolegate_access_request_changes_total', 'phase="Active"')).toBe(1);
  });

  it('report once what was left behind', async () => {
    const gateway = await startGateway(hub);
    await t.restart(hubThrough(gateway));
    await t.grant(t.binding('b'));
    const isReport = isPost('rolegate-system/events');
    gateway.intercept = onFirst(1, isReport, ({ loseAnswer }) => loseAnswer());
    t.proxies.one.set('refuse');
    await remove(hub, t.cluster('one'));
    await gone(hub, t.cluster('one'));
    expect([gateway.requests.filter(isReport).length, (await t.reports()).length]).toEqual([2, 1]);
    await t.removeByHand(one);
  });
});

describe('what cannot be read is not taken to be gone:', () => {
  const refuseLists =
    (plural) =>
    ({ isList, path }, { refuse }) =>
      isList && path.includes(`/${plural}?`) && refuse(503);

  it.each(['accessrequests', 'accessdecisions', 'accesspolicies'])(
    'without %s, an active request keeps its access and a forged binding gets none',
    async (plural) => {
      const request = await t.active();
      const gateway = await startGateway(hub);
      gateway.intercept = refuseLists(plural);
      await t.reconciler.stop('SIGTERM');
      const expiry = o.expiresAt(Date.now() + 3_600_000);
      const forged = t.binding(`${request.metadata.name}.grant-0123456789abcdef`, { usernames: ['colleague'] }, expiry);
      const writes = await memberWritesDuring(async () => {
        await create(hub, forged);
        await t.restartUnready(hubThrough(gateway));
        await reaches(forged, 'RequestUnreadable');
        await atRest();
        await becomes(request, 'Active', 'Granted');
        gateway.intercept = undefined;
        await gone(hub, forged);
      });
      expect([writes, await holds(t.requester), await holds(t.colleague)]).toEqual([[], true, false]);
    },
  );

  it('but the access of a request still expires, and other bindings are served', async () => {
    await t.active({ duration: '12s' });
    const gateway = await startGateway(hub);
    gateway.intercept = refuseLists('accessrequests');
    await t.restartUnready(hubThrough(gateway));
    await t.grant(t.binding('b', { teamRefs: [], usernames: ['kim'] }));
    await Promise.all([gains(one, 'user:kim'), ceasesToHold(t.requester)]);
  });

  it('while Teams cannot be listed, access is taken away and none is added from the old ones', async () => {
    const gateway = await startGateway(hub);
    const address = await FaultProxy.start([gateway.port]);
    onTestFinished(() => address.close());
    await t.restart(hubThrough(address), '--lease-duration=30s');
    await t.grant(t.binding('b', { teamRefs: [], usernames: ['kim'] }));
    gateway.intercept = refuseLists('teams');
    address.reset();
    await eventually(async () => expect(await t.reconciler.metric('rolegate_cache_ready', '"teams.')).toBe(0));
    await patch(hub, t.team('blue'), { spec: { mappedIdPGroup: 'idp-new' } });
    await patch(hub, t.binding('b'), { spec: { teamRefs: ['blue'], usernames: [] } });
    await loses(one, 'user:kim');
    expect((await reaches(t.binding('b'), 'RBACReconcileFailed')).message).toContain('teams.greenhouse.sap cannot be');
    expect(await can(one, 'idp-blue')).toBe(false);
    gateway.intercept = undefined;
    await reaches(t.binding('b'), 'RBACReconciled', 60_000);
    await gains(one, 'idp-new');
  });

  it("a gateway's 404 does not pass for a revocation", async () => {
    const gateway = await startGateway(one);
    await replaceSecret(t.secret('one', one, gateway.port));
    await t.restart();
    await t.grant(t.binding('b'));
    gateway.intercept = ({ method }, { refuse }) => method !== 'GET' && refuse(404);
    await remove(hub, t.binding('b'));
    const { message } = await reaches(t.binding('b'), 'ClusterConnectionFailed');
    expect([message, await can(one, 'idp-blue')]).toEqual([expect.stringMatching(/^Revocation is not complete/), true]);
    gateway.intercept = undefined;
    await gone(hub, t.binding('b'), 60_000);
    await loses(one, 'idp-blue');
  });

  it("a gateway's 404 does not pass for a kind that is not installed", async () => {
    const gateway = await startGateway(hub);
    gateway.intercept = ({ isList, path }, { refuse }) =>
      isList ? path.includes('/teamrolebindings?') && refuse(403) : refuse(404);
    const user = userWith(hub.kubeconfig({ port: gateway.port, namespace: t.name }));
    const review = await cli(user, 'who-can', 'list', 'pods');
    expect(review.stderr).toContain('the answer leaves out teamrolebindings.greenhouse.sap');
    const requests = await cli(user, 'requests');
    expect([requests.status, requests.stderr]).toEqual([2, expect.not.stringContaining('has no AccessRequests')]);
    expect((await cli(userWith(one.kubeconfig()), 'requests')).stderr).toContain('has no AccessRequests');
  });
});
