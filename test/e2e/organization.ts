import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, afterEach, beforeEach, expect, onTestFinished } from 'vitest';
import { TYPES, typeOf } from '../../src/domain/kubernetes/resource-types.js';
import { User } from '../../tools/control-plane/user.js';
import { rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';
import { allows, create, eventually, gone, hub, one, read, remove, two, unique, useTenant } from './fleet.js';

export const send = (user, object) => user.client.create(typeOf(object.apiVersion, object.kind), object);
export const cli = (user, ...args) => rolegate(args, { env: { KUBECONFIG: user.kubeconfigFile } });
export const holds = (user, member = one, namespace = 'default') =>
  allows(member, `user:${user.name}`, { verb: 'list', resource: 'pods', namespace });
export const comesToHold = (...args) => eventually(async () => expect(await holds(...args)).toBe(true));
export const ceasesToHold = (...args) => eventually(async () => expect(await holds(...args)).toBe(false));

/** Waits for this phase, and for this reason of `Ready` if one is given. Returns the status. */
export const becomes = (request, phase: string, reason?: string) =>
  eventually(async () => {
    const { status } = await read(hub, request);
    expect(status, status?.message).toMatchObject({ phase, ...(reason && { conditions: [{ reason }] }) });
    return status;
  }, 40_000);

/** A tenant that is an Organization, with the policy `p`, and people who have only the rights that it gives them. */
export function useOrganization() {
  const tenant = useTenant();
  const org = Object.assign(tenant, {
    user: (name, ...groups) =>
      User.create(
        name,
        [`organization:${tenant.name}`, ...groups],
        [hub, one, two].map(({ address }) => address),
        tenant.name,
      ),
    ask: (spec = {}, user = org.requester) => send(user, tenant.request(unique('r'), spec)),
    decide: (request, verdict, user = org.approver, spec = {}) =>
      send(user, tenant.decision(unique('d'), request.metadata.name, verdict, spec)),
    async active(spec = {}) {
      const request = await org.ask(spec);
      await org.decide(request, 'approve');
      await becomes(request, 'Active', 'Granted');
      return request;
    },
    /** Restarts Rolegate with `--notify-url`, and returns the list in which its posts arrive until the test ends. */
    async receiveNotifications() {
      const notifications = [];
      const receiver = createServer(async (incoming, response) => {
        notifications.push(await json(incoming));
        response.end();
      }).listen(0, '127.0.0.1');
      onTestFinished(() => void receiver.close());
      await once(receiver, 'listening');
      await org.restart(`--notify-url=http://127.0.0.1:${receiver.address().port}`);
      return notifications;
    },
    grants: () => hub.client.list(TYPES.TeamRoleBinding, { namespace: tenant.name }),
  });
  beforeEach(async () => {
    await create(hub, o.organization(tenant.name, { mappedOrgAdminIdPGroup: 'idp-admins' }), tenant.policy('p'));
    // The requester is among the approvers too, which must not help.
    org.requester = await org.user(unique('requester'), 'idp-blue', 'idp-red');
    org.colleague = await org.user('colleague', 'idp-blue');
    org.approver = await org.user('approver', 'idp-red');
    org.admin = await org.user('administrator', 'idp-admins');
    for (const user of [org.requester, org.admin])
      await eventually(() => user.client.list(TYPES.AccessRequest, { namespace: tenant.name }));
    await eventually(() => org.admin.client.list(TYPES.Secret, { namespace: tenant.name }));
  });
  const deleted = [];
  afterEach(async () => {
    await hub.kubectl(['delete', 'accessrequests,accesspolicies', '--all', '-n', tenant.name]);
    deleted.push(o.organization(tenant.name));
    await remove(hub, deleted.at(-1));
  });
  // Or the next file's reconciler would finish this work, among the writes that its tests count.
  afterAll(() => Promise.all(deleted.map((organization) => gone(hub, organization))));
  return org;
}
