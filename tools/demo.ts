import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { binary } from './control-plane/binaries.js';
import { Cluster, run } from './control-plane/cluster.js';
import { AUDIT_EVERYTHING } from './control-plane/control-plane.js';
import { serveArgs, startFleet } from './control-plane/fleet.js';
import { applyValues } from './control-plane/install.js';
import { eventually } from './control-plane/processes.js';
import { MAIN, Rolegate } from './control-plane/rolegate.js';
import { User } from './control-plane/user.js';

const EXAMPLES = 'manifests/examples/greenhouse';
const EXISTING_RBAC = 'examples/existing-rbac';

console.log('Starting a hub and two member clusters on loopback...');
const { fleet } = await startFleet(['prod-1', 'dev-1'], {
  preparesMembers: false,
  flagsOf: () => ({ 'audit-policy-file': AUDIT_EVERYTHING }),
});
const hub = new Cluster(fleet.hub);
const members = fleet.members.map(({ address }) => new Cluster(address));
const [prod, dev] = members.map(({ kubeconfigFile }) => kubeconfigFile);
for (const member of members) await member.kubectl(['apply', '-f', `${EXISTING_RBAC}/every-cluster.yaml`]);
await members[0]?.kubectl(['apply', '-f', `${EXISTING_RBAC}/production.yaml`]);
console.log('Starting Rolegate...');
await applyValues(hub, { hubIdentity: { enabled: true } });
const rolegate = await Rolegate.start(serveArgs(fleet, ['--reconcile']), fleet.folder);

const files = ['1-organization', '2-teams', '3-roles', '7-access-policy'].flatMap((name) => [
  '-f',
  `${EXAMPLES}/${name}.yaml`,
]);
await eventually(() => hub.kubectl(['apply', ...files]));

async function onboard(name: string, kubeconfig = '', ...flags: string[]): Promise<void> {
  const args = ['onboard', name, '-n', 'acme', ...flags, '--member-kubeconfig', kubeconfig];
  console.log(`\n$ rolegate ${args.join(' ')}`);
  const { status, stdout, stderr } = await run(MAIN, args, { env: { KUBECONFIG: hub.kubeconfigFile } });
  process.stdout.write(stdout + stderr);
  if (status !== 0) process.exit(1);
}
await onboard('prod-1', prod, '--label', 'environment=production,region=eu');
await onboard(
  'dev-1',
  dev,
  '--label',
  'environment=development,region=eu,greenhouse.sap/owned-by=blue',
  '--auth',
  'oidc',
);
await hub.kubectl(['config', 'set-context', '--current', '--namespace=acme']);

const everywhere = [fleet.hub, ...fleet.members.map(({ address }) => address)];
const requester = await User.create('requester', ['organization:acme', 'idp-blue'], everywhere, 'acme');
const approver = await User.create('approver', ['organization:acme', 'idp-red'], everywhere, 'acme');

const commands = join(fleet.folder, 'bin');
mkdirSync(commands);
symlinkSync(binary('kubectl'), join(commands, 'kubectl'));
symlinkSync(MAIN, join(commands, 'rolegate'));

const canI = 'kubectl --kubeconfig $PROD auth can-i list pods --as anyone --as-group idp-blue';
console.log(`
Ready. In another terminal, in this folder:

  export PATH=${commands}:$PATH
  export KUBECONFIG=${hub.kubeconfigFile}
  export PROD=${prod}
  export DEV=${dev}
  export PROD_LOG=${members[0]?.auditFile}
  export DEV_LOG=${members[1]?.auditFile}
  export REQUESTER=${requester.kubeconfigFile}
  export APPROVER=${approver.kubeconfigFile}

  ${canI}   # no
  kubectl apply -f ${EXAMPLES}/5-binding.yaml
  ${canI}   # yes
  kubectl delete -f ${EXAMPLES}/5-binding.yaml
  ${canI}   # no

$REQUESTER may ask for cluster-admin on prod-1, and $APPROVER decides: see the tour in README.md.
It also sets the Guardrail in examples/guardrail.yaml, and reads the audit log in $PROD_LOG.
Both members have some hand-made RBAC, which docs/getting-started/adoption.md brings under Rolegate.
Watch Rolegate answer: tail -f ${rolegate.logFile}
Ctrl-C stops everything and removes its files.`);
process.exit((await rolegate.exited) ?? 1);
