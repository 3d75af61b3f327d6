import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, beforeEach, expect, onTestFailed } from 'vitest';
import { stringify } from 'yaml';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { binary } from '../../tools/control-plane/binaries.js';
import { run } from '../../tools/control-plane/cluster.js';
import { eventually, scratchFolder } from '../../tools/control-plane/processes.js';
import { NODE_IP, startNode } from '../../tools/pods/node.js';
import { pathWith } from '../support/manual.js';
import { objectsIn } from '../support/objects.js';

export let plane, hub, member;
/** Shell lines that give a user's programs and the contexts `hub` and `prod-1`. */
export let prelude;
export const example = objectsIn('example');

export function useNode() {
  beforeAll(async () => {
    ({ plane, hub, member } = await startNode(process.env.IMAGE_ARCHIVES.split(delimiter)));
    const each = (entry) => [hub, member].map(({ address }) => ({ name: address.name, ...entry(address) }));
    const contexts = stringify({
      clusters: each(({ port, ca }) => ({
        cluster: { server: `https://${NODE_IP}:${port}`, 'certificate-authority-data': btoa(ca) },
      })),
      users: each(({ adminToken }) => ({ user: { token: adminToken } })),
      contexts: each(({ name }) => ({ context: { cluster: name, user: name } })),
    });
    const home = scratchFolder();
    const variables = `export KUBECONFIG=${plane.write('contexts', contexts)} KUBECACHEDIR=${home} HELM_CACHE_HOME=${home}`;
    prelude = `${pathWith({ kubectl: binary('kubectl'), helm: binary('helm') })}\n${variables}`;
  });
  beforeEach(() =>
    onTestFailed(async () => {
      const logs = 'kubectl -n rolegate-system logs -l app.kubernetes.io/instance=rolegate --tail=20 --prefix';
      const { stdout } = await trySh(`kubectl get pods,trb,clusters -A; kubectl events -A | tail -30; ${logs}`);
      console.log(stdout);
    }),
  );
}

export const trySh = (script: string, cwd = '.') => run('sh', ['-ec', `${prelude}\n${script}`], { cwd });

/** Runs shell lines as a user would, and returns what they print. */
export async function sh(script: string, cwd = '.') {
  const { status, stdout, stderr } = await trySh(script, cwd);
  expect(status, `${script}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

export const get = async (...args) => JSON.parse(await hub.kubectl(['get', ...args, '-o', 'json']));
export const podsOf = async (deployment, namespace = 'rolegate-system') =>
  (await get('pods', '-n', namespace, '-l', `app.kubernetes.io/name=${deployment}`)).items;

/** Waits until only the pods of the current templates are left, and all of them are ready. */
export async function rolledOut(namespace = 'rolegate-system') {
  await sh(`kubectl -n ${namespace} rollout status deployment --timeout=3m`);
  await eventually(
    async () => {
      const { items } = await get('pods', '-n', namespace);
      expect(items.filter(({ metadata }) => metadata.deletionTimestamp)).toEqual([]);
    },
    60_000,
    500,
  );
}

/** The processes in a pod's container as the node sees them, zombies included. The container's PID 1 comes first. */
export async function processesOf(pod) {
  const id = pod.status.containerStatuses[0].containerID.replace('containerd://', '');
  const { stdout } = await run('ctr', ['--namespace=k8s.io', 'tasks', 'list']);
  const [, first] = new RegExp(`^${id} +(\\d+)`, 'm').exec(stdout);
  const processes = readdirSync('/proc').flatMap((pid) => {
    try {
      const [, name, parent] = /^\d+ \((.*)\) \w (\d+)/.exec(readFileSync(join('/proc', pid, 'stat'), 'utf8'));
      return { pid, name, parent };
    } catch {
      // The entry is no process, or the process has ended.
      return [];
    }
  });
  const withChildren = (found) => [
    found,
    ...processes.filter(({ parent }) => parent === found.pid).flatMap(withChildren),
  ];
  return withChildren(processes.find(({ pid }) => pid === first));
}

/** Whether the member's authorizer lets this user or these groups list pods. */
export async function readsPods(identity) {
  const spec = { user: 'anyone', ...identity, resourceAttributes: { verb: 'list', resource: 'pods' } };
  return (await member.client.create(TYPES.SubjectAccessReview, { spec })).status.allowed;
}
export const BLUE = { groups: ['idp-blue'] };
export const waitForAccess = (identity, allowed: boolean) =>
  eventually(async () => expect(await readsPods(identity), JSON.stringify(identity)).toBe(allowed), 90_000);

let writes = 0;

/** Replaces the user in the binding that gives the team its access. As v1alpha1, it needs all three webhooks. */
export async function writeOnce() {
  const user = `user-${++writes}`;
  const type = { ...TYPES.TeamRoleBinding, version: 'v1alpha1' };
  await hub.client.patch(type, example.legacyBinding('blue-pod-read'), { spec: { usernames: [user] } });
  return user;
}

/**
 * Runs `action` while one loop edits the team's binding and another asks the member for the team's access. No write may
 * fail, no answer may be no, and the member must end up with the last edit on the objects that it had before.
 */
export async function undisturbedBy(action) {
  const uids = () =>
    member.kubectl([
      'get',
      'clusterrole/greenhouse:pod-read',
      'clusterrolebinding/greenhouse:blue-pod-read',
      '-o=jsonpath={.items[*].metadata.uid}',
    ]);
  const [before, first] = [await uids(), await writeOnce()];
  await waitForAccess({ user: first }, true);
  const faults = [];
  let isDone = false;
  const repeat = async (step) => {
    let count = 0;
    for (; !isDone; count++) await Promise.all([step().catch((error) => faults.push(error.message)), sleep(100)]);
    return count;
  };
  const loops = Promise.all([
    repeat(writeOnce),
    repeat(async () => expect(await readsPods(BLUE), 'access').toBe(true)),
  ]);
  try {
    await action();
  } finally {
    isDone = true;
  }
  const [written, asked] = await loops;
  console.log(`${written} writes and ${asked} questions, of which ${faults.length} failed.`);
  expect(faults).toEqual([]);
  expect(Math.min(written, asked)).toBeGreaterThan(1);
  await waitForAccess({ user: await writeOnce() }, true);
  expect([await readsPods({ user: first }), await uids()]).toEqual([false, before]);
}
