import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { cellLabels, exportedRows, field, rowsOf, sources, useChromium } from '../browser/chromium.js';
import { folderWith, rolegate } from '../support/cli.js';
import { create, hub, one, rbac, remove, unique } from './fleet.js';
import { useOrganization } from './organization.js';

const org = useOrganization();
const visit = useChromium();

it("the page of a live hub shows unmanaged access, an unread member and a request's grant", async () => {
  const byHand = rbac('ClusterRoleBinding', unique('by-hand'), {
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: 'cluster-admin' },
    subjects: [{ kind: 'Group', name: 'idp-red' }],
  });
  await create(one, byHand);
  onTestFinished(() => remove(one, byHand));
  await org.active();
  org.proxies.two.set('refuse');
  const file = join(folderWith({}), 'report.html');
  const written = await rolegate(['report', '--members', '--kubeconfig', hub.kubeconfigFile, '--out', file]);
  org.proxies.two.set('none');
  expect(written).toMatchObject({ status: 0 });
  const page = await visit(file);

  await field(page, 'Holder').fill(`Team ${org.name}/red`);
  await page.getByRole('link', { name: /^Unmanaged access: \d/ }).click();
  expect(await sources(page)).toContain(`ClusterRoleBinding ${byHand.metadata.name}`);
  expect(await cellLabels(page)).toEqual(
    expect.arrayContaining([
      expect.stringMatching(/red on .*\/one: cluster-admin \(critical admin, unmanaged\)/),
      expect.stringMatching(/red on .*\/two: the cluster was not wholly read/),
    ]),
  );
  expect(await page.getByRole('status').innerText()).toMatch(/not wholly read: .*two/);

  await field(page, 'Show').selectOption('soon');
  await field(page, 'Holder').fill(`User ${org.requester.name}`);
  expect(await rowsOf(page, 'bindings')).toMatchObject([
    expect.arrayContaining([expect.stringMatching(/^until /), expect.stringMatching(/Incident 4711.*approver/)]),
  ]);
  expect(await exportedRows(page)).toMatchObject([
    { cluster: `${org.name}/one`, seen_on_member: 'yes', notes: expect.stringContaining('Approved by approver') },
  ]);
});
