import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { stateOf, typeOfObject } from '../src/domain/check/apply.js';
import { nextBindingStatus, RECONCILED } from '../src/domain/grants/status.js';
import type { StoredBinding } from '../src/domain/greenhouse/binding-status.js';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { CLEANUP_FINALIZER } from '../src/domain/rbac/managed.js';
import { fleetRbac } from '../src/domain/review/holdings.js';
import { KubeClient } from '../src/kube/client.js';
import { connectOverHttp, type Endpoint } from '../src/kube/transport.js';
import type { Rolegate } from '../tools/control-plane/rolegate.js';
import { ON_SERVER_CORE, peakMegabytes, processorMilliseconds, quantile, range, timed } from './measure.js';
import { cluster, fleetObjects, ORGANIZATION } from './objects.js';
import { type Testbed, until } from './testbed.js';

export interface ColdStart {
  time: number;
  processorTime: number;
  megabytes: number;
  webhookMegabytes: number;
  admissionP99: number;
  admissionP99AtRest: number;
}

/** As in the image, unless the caller sets them. */
const NODE_OPTIONS =
  process.env.NODE_OPTIONS ?? /^ENV NODE_OPTIONS=(.*)/m.exec(readFileSync('Dockerfile', 'utf8'))?.[1] ?? '';
const AS_IN_THE_IMAGE = ['env', `NODE_OPTIONS=${NODE_OPTIONS}`];

/** The hub converts every write for its cache of v1alpha1, one at a time, and is busy until it has caught up. */
async function hubIsQuiet(webhook: Rolegate): Promise<void> {
  let before = -1;
  await until(async () => {
    const conversions = await webhook.metric('rolegate_conversions_total');
    const isQuiet = conversions === before;
    before = conversions;
    return isQuiet;
  }, 1000);
}

/** A hub with all its objects, and a webhook that has a core to itself. */
async function prepare(testbed: Testbed, size: number): Promise<Rolegate> {
  const webhook = await testbed.serve([], { launcher: [...AS_IN_THE_IMAGE, ...ON_SERVER_CORE] });
  await testbed.create(fleetObjects(size));
  for (const [index, member] of testbed.members.entries())
    await testbed.onboard(member, `member-${index}`, `ring-${index}`);
  await hubIsQuiet(webhook);
  return webhook;
}

async function startProbe({ fleet }: Testbed): Promise<{ takeP99(): Promise<number>; stop(): void }> {
  const [launcher = '', ...pinning] = ON_SERVER_CORE;
  const script = [process.execPath, '--import=tsx', 'bench/admission-probe.ts'];
  const probe = spawn(launcher, [...pinning, ...script, String(fleet.port), `${fleet.folder}/ca.crt`], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  const death = new AbortController();
  probe.once('exit', () => death.abort());
  const answer = async (): Promise<number[]> => (await once(probe, 'message', death))[0] as number[];
  await answer();
  return {
    async takeP99() {
      probe.send('take');
      return quantile(await answer(), 0.99);
    },
    stop: () => probe.disconnect(),
  };
}

/** From the launch of the controllers until every grant is in place and every status is written. */
export async function coldStart(testbed: Testbed, size: number, restFor: number): Promise<ColdStart> {
  const webhook = await prepare(testbed, size);
  const probe = await startProbe(testbed);
  await sleep(restFor / 2);
  await probe.takeP99();
  await sleep(restFor);
  const admissionP99AtRest = await probe.takeP99();

  const start = performance.now();
  const controllers = await testbed.reconcile([], { launcher: AS_IN_THE_IMAGE });
  await until(async () => testbed.count() === size && (await controllers.metric('rolegate_queue_depth')) === 0, 250);
  const time = performance.now() - start;
  const admissionP99 = await probe.takeP99();
  probe.stop();
  await hubIsQuiet(webhook);
  return {
    time,
    processorTime: processorMilliseconds(controllers.process.pid),
    megabytes: peakMegabytes(controllers.process.pid),
    webhookMegabytes: peakMegabytes(webhook.process.pid),
    admissionP99,
    admissionP99AtRest,
  };
}

/** One connection, since a TLS handshake for each concurrent write would overwhelm the shared core. */
const writerTo = (endpoint: Endpoint): KubeClient =>
  new KubeClient(endpoint, { timeout: 60_000, transport: connectOverHttp(endpoint, { multiplex: true }) });

/** The writes that a cold start cannot do without: each binding's finalizer and status, and the members' objects. */
export async function directStart(testbed: Testbed, size: number): Promise<number> {
  await prepare(testbed, size);
  const clusters = range(testbed.members.length).map((index) => cluster(`member-${index}`, `ring-${index}`));
  const objects = fleetObjects(size);
  const state = stateOf([...objects, ...clusters]);
  const fleet = fleetRbac(state, 0);
  const hub = writerTo(testbed.hub.endpoint({ token: testbed.fleet.tokens.controllers }));
  const statusOf = (binding: KubeObject, index: number): unknown => {
    const result = { cluster: `member-${index % 4}`, isTarget: true, mayHold: true, outcome: RECONCILED };
    return nextBindingStatus(binding as StoredBinding, [result], { hub: state, now: 0, keeps: () => true });
  };
  const onHub = objects
    .filter(({ kind }) => kind === 'TeamRoleBinding')
    .map((binding, index) => {
      const status = statusOf(binding, index);
      return async () => {
        await hub.patch(TYPES.TeamRoleBinding, binding, { metadata: { finalizers: [CLEANUP_FINALIZER] } });
        await hub.patch(TYPES.TeamRoleBinding, binding, { status }, { subresource: 'status' });
      };
    });
  const onMembers = testbed.members.flatMap(({ cluster: member, token, proxy }, index) => {
    const client = writerTo(member.endpoint({ token, port: proxy.port }));
    return [...fleet.get(`${ORGANIZATION}/member-${index}`).objects.values()].map(
      ({ object }) =>
        () =>
          client.create(typeOfObject({ ...object, apiVersion: 'rbac.authorization.k8s.io/v1' }), object),
    );
  });
  return timed(async () => {
    await Promise.all([...onHub, ...onMembers].map((write) => write()));
    await until(() => testbed.count() === size, 250);
  });
}
