import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { binary } from '../../tools/control-plane/binaries.js';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { installOnHub } from '../../tools/control-plane/install.js';
import { freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { Rolegate } from '../../tools/control-plane/rolegate.js';
import { blocksOf, pathWith, play } from '../support/manual.js';

const PAGE = 'docs/first-grant.md';

it('the way from an empty hub to a first grant goes as the manual shows it', async () => {
  const [plane, port, cwd] = [await ControlPlane.start(), await freePort(), scratchFolder()];
  const started = [];
  onTestFinished(() => Promise.all([...started, plane].map((one) => one.stop())));
  const servers = await Promise.all([plane.addCluster('hub', { controllers: false }), plane.addCluster('prod-1')]);
  const [hub] = servers.map(({ cluster }) => cluster);

  // There is no kubelet, so two processes stand in for the page's first step.
  const tokens = await installOnHub(hub, port, plane.ca);
  for (const [token, ...args] of [
    [tokens.webhook, 'serve', `--port=${port}`, `--cert-dir=${plane.folder}`],
    [tokens.controllers, 'reconcile'],
  ]) {
    const kubeconfig = plane.write(`${args[0]}.kubeconfig`, hub.kubeconfig({ token, namespace: 'rolegate-system' }));
    started.push(await Rolegate.start([...args, `--kubeconfig=${kubeconfig}`], scratchFolder()));
  }

  const each = (entry) => servers.map(({ cluster: { address } }) => ({ name: address.name, ...entry(address) }));
  const contexts = stringify({
    'current-context': 'hub',
    clusters: each(({ port, ca }) => ({
      cluster: { server: `https://127.0.0.1:${port}`, 'certificate-authority-data': btoa(ca) },
    })),
    users: each(({ adminToken }) => ({ user: { token: adminToken } })),
    contexts: each(({ name }) => ({ context: { cluster: name, user: name } })),
  });
  for (const text of blocksOf(PAGE, 'yaml')) writeFileSync(join(cwd, /^# (.*)/.exec(text)[1]), text);
  const variables = `export KUBECONFIG=${plane.write('contexts', contexts)} KUBECACHEDIR=${cwd}`;
  await play(PAGE, { cwd, prelude: `${pathWith({ kubectl: binary('kubectl') })}\n${variables}` });
});
