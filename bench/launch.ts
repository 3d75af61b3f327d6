import assert from 'node:assert/strict';
import pMap from 'p-map';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { kubeconfigSecret } from '../tools/control-plane/install.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import {
  detail,
  earlierRelease,
  processorMilliseconds,
  type Row,
  range,
  type Section,
  type Settings,
  timed,
} from './measure.js';
import { binding, cluster, placedIn, role, team } from './objects.js';
import { until, withTestbed } from './testbed.js';

interface Launch {
  time: number;
  processor: number;
}

/** Starts the controllers for organizations that have one Cluster and one binding each, all on the same API server. */
function launchOnce(program: string, count: number): Promise<Launch> {
  return withTestbed({ members: 1 }, async (testbed) => {
    const [member] = testbed.members;
    assert.ok(member);
    await testbed.serve();
    const kubeconfig = member.cluster.kubeconfig({ token: member.token });
    const organizations = range(count).map((index) => `organization-${index}`);
    const declare = async (name: string): Promise<void> => {
      await testbed.hub.client.create(TYPES.Namespace, { metadata: { name } });
      await testbed.hub.client.create(TYPES.Secret, kubeconfigSecret(name, 'member', kubeconfig));
      const objects = [cluster('member', 'all'), team(name), role(name), binding(name, name, name, 'all')];
      await testbed.create(objects.map((object) => placedIn(name, object)));
    };
    await pMap(organizations, declare, { concurrency: 8 });

    let pid: number | undefined;
    const time = await timed(async () => {
      pid = (await testbed.reconcile([], { program })).process.pid;
      await until(() => testbed.count() === count, 20);
    });
    const processor = processorMilliseconds(pid);
    const rightGrants = testbed.count(({ metadata, subjects }) => {
      const organization = metadata.labels?.['rolegate.dev/organization'];
      return subjects?.length === 1 && subjects[0]?.name === `idp-${organization}`;
    });
    assert.equal(rightGrants, count);
    return { time, processor };
  });
}

export async function launch(settings: Settings): Promise<Section> {
  const [count, rounds] = settings.smoke ? [3, 1] : [200, 3];
  const earlier = earlierRelease('37acffc', settings);
  const [ours, theirs]: [Launch[], Launch[]] = [[], []];
  for (const _round of range(rounds)) {
    ours.push(await launchOnce(MAIN, count));
    if (!settings.smoke) theirs.push(await launchOnce(earlier.program, count));
  }
  const row = (name: string, key: keyof Launch): Row => ({
    name,
    unit: ' ms',
    measured: ours.map((result) => result[key]),
    against: { name: earlier.name, values: theirs.map((result) => result[key]) },
  });
  return {
    rows: [
      { ...row(`From launch until ${count} members have their grant`, 'time'), target: { atMost: 1 } },
      detail(row('Processor time for it', 'processor')),
    ],
  };
}
