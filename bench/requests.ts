import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { normalize } from '../src/domain/kinds.js';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { isSettled } from '../src/domain/requests/record.js';
import type { StoredRequest } from '../src/domain/requests/request.js';
import { statusOf } from '../src/domain/requests/request.js';
import { dig } from '../src/domain/values/json.js';
import { formatTime, HOUR, SECOND } from '../src/domain/values/time.js';
import type { Rolegate } from '../tools/control-plane/rolegate.js';
import { User } from '../tools/control-plane/user.js';
import { detail, median, type Row, range, SAME, type Section, type Settings, timed } from './measure.js';
import { ORGANIZATION, role, team } from './objects.js';
import { type Member, type Testbed, until, withTestbed } from './testbed.js';

const GRANT = { teamRoleRef: 'role', clusterSelector: { clusterName: 'member' } };
const ASKED = { policy: 'policy', clusters: ['member'], reason: 'Benchmark' };
/** Lets the writes of one step finish before the next is timed. */
const PAUSE = 150;

const named = (spec: object, name: string = randomUUID()): KubeObject => ({
  metadata: { name, namespace: ORGANIZATION },
  spec,
});

class RequestTimer {
  private constructor(
    private readonly bed: Testbed,
    private readonly member: Member,
    private readonly server: Rolegate,
    private readonly requester: User,
    private readonly approver: User,
    private readonly administrator: User,
  ) {}

  static async open(bed: Testbed): Promise<RequestTimer> {
    const { hub, members, create, onboard, serve } = bed;
    const [member] = members;
    assert.ok(member);
    const server = await serve(['--reconcile']);
    await hub.kubectl(['label', 'namespace', ORGANIZATION, `greenhouse.sap/organization=${ORGANIZATION}`]);
    await create([{ apiVersion: 'greenhouse.sap/v1alpha1', kind: 'Organization', metadata: { name: ORGANIZATION } }]);
    await create([team('asking'), team('deciding'), role('role')]);
    await onboard(member, 'member', 'all');
    const policy = {
      ...GRANT,
      eligibleTeams: ['asking'],
      approverTeams: ['deciding'],
      approvals: 1,
      maxDuration: '1h',
    };
    await hub.client.create(TYPES.AccessPolicy, named(policy, 'policy'));
    const user = (name: string, group: string): Promise<User> =>
      User.create(name, [`organization:${ORGANIZATION}`, group], [hub.address], ORGANIZATION);
    const desk = new RequestTimer(
      bed,
      member,
      server,
      await user('requester', 'idp-asking'),
      await user('approver', 'idp-deciding'),
      await user('administrator', `role:${ORGANIZATION}:admin`),
    );
    for (const [person, kind] of [
      [desk.requester, 'accessrequests'],
      [desk.administrator, 'secrets'],
    ] as const)
      await until(async () => (await person.tryKubectl(['get', kind])).status === 0);
    return desk;
  }

  /** They come as from a backup, which is the quickest way to an ended request. */
  async storeEnded(count: number): Promise<void> {
    const { client } = this.bed.hub;
    const stamp = { name: 'requester', time: formatTime(Date.now() - HOUR) };
    let next = 0;
    const fill = async (): Promise<void> => {
      while (next++ < count) {
        const { metadata } = await client.create(
          TYPES.AccessRequest,
          named({ ...ASKED, duration: '1h', requester: stamp }),
        );
        await client.create(TYPES.AccessDecision, named({ request: metadata.name, verdict: 'end', reviewer: stamp }));
      }
    };
    await Promise.all(range(16).map(fill));
    await until(
      async () =>
        (await client.list(TYPES.AccessRequest)).filter((raw) => isSettled(normalize(TYPES.AccessRequest, raw)))
          .length >= count,
      2000,
    );
  }

  /** The watch spares the member a flood of questions, which would slow what is being timed. */
  async #untilAccess(isWanted: boolean): Promise<void> {
    await until(() => this.bed.count() > 0 === isWanted, 1);
    const review = {
      metadata: {},
      spec: { user: 'requester', resourceAttributes: { verb: 'list', resource: 'pods' } },
    };
    const { client } = this.member.cluster;
    await until(
      async () => dig(await client.create(TYPES.SubjectAccessReview, review), 'status', 'allowed') === isWanted,
      1,
    );
  }

  async timeBinding(): Promise<{ gain: number; loss: number }> {
    const { client } = this.administrator;
    const binding = named({ ...GRANT, usernames: ['requester'] });
    await sleep(PAUSE);
    const gain = await timed(() => client.create(TYPES.TeamRoleBinding, binding).then(() => this.#untilAccess(true)));
    await sleep(PAUSE);
    const loss = await timed(() => client.delete(TYPES.TeamRoleBinding, binding).then(() => this.#untilAccess(false)));
    return { gain, loss };
  }

  async timeRequest(seconds: number): Promise<{ asking: number; gain: number; loss: number; processorTime: number }> {
    const request = named({ ...ASKED, duration: `${seconds}s` });
    const stored = async (): Promise<StoredRequest> =>
      normalize(
        TYPES.AccessRequest,
        (await this.bed.hub.client.get(TYPES.AccessRequest, request.metadata.name, { namespace: ORGANIZATION })) ??
          request,
      );
    const used = (): Promise<number> => this.server.metric('process_cpu_seconds_total');
    await sleep(PAUSE);
    const before = await used();
    const asking = await timed(() => this.requester.client.create(TYPES.AccessRequest, request));
    await sleep(PAUSE);
    const approval = named({ request: request.metadata.name, verdict: 'approve' });
    const gain = await timed(() =>
      this.approver.client.create(TYPES.AccessDecision, approval).then(() => this.#untilAccess(true)),
    );
    const expiresAt = Date.parse(statusOf(await stored()).expiresAt ?? '');
    await this.#untilAccess(false);
    const loss = Date.now() - expiresAt;
    assert.ok(loss >= 0, 'the access went before its time');
    await until(async () => isSettled(await stored()), PAUSE);
    return { asking, gain, loss, processorTime: ((await used()) - before) * SECOND };
  }
}

export function requests({ smoke }: Settings): Promise<Section> {
  const [ended, rounds, perRound, seconds] = smoke ? [20, 1, 1, 10] : [10_000, 9, 5, 2];
  return withTestbed({ members: 1 }, (first) =>
    withTestbed({ members: 1 }, async (second) => {
      const [empty, full] = [await RequestTimer.open(first), await RequestTimer.open(second)];
      await full.storeEnded(ended);
      const turn = async () => ({
        binding: await empty.timeBinding(),
        request: await empty.timeRequest(seconds),
        late: await full.timeRequest(seconds),
      });
      type Turn = Awaited<ReturnType<typeof turn>>;
      if (!smoke) for (const _warmUp of range(perRound)) await turn();
      const turns: Turn[] = [];
      for (const _turn of range(rounds * perRound)) turns.push(await turn());

      type Figure = (turn: Turn) => number;
      const byRound = (figure: Figure): number[] =>
        range(rounds).map((round) => median(turns.slice(round * perRound, (round + 1) * perRound).map(figure)));
      const row = (name: string, figure: Figure, beside: string, other: Figure, atMost: number): Row => ({
        name,
        unit: ' ms',
        measured: byRound(figure),
        against: { name: beside, values: byRound(other) },
        target: { atMost },
      });
      const stored = `with ${ended.toLocaleString('en')} ended ones`;
      return {
        rows: [
          row(
            'From the last approval to access',
            (t) => t.request.gain,
            'creating a binding',
            (t) => t.binding.gain,
            1.5,
          ),
          row(
            'From expiry to lost access',
            (t) => t.request.loss,
            'deleting a binding',
            (t) => t.binding.loss,
            1.5,
          ),
          detail(
            row(
              `Asking, approving and access, ${stored}`,
              (t) => t.late.asking + t.late.gain,
              'with none',
              (t) => t.request.asking + t.request.gain,
              SAME,
            ),
          ),
          detail(
            row(
              `Rolegate's processor time for a request, ${stored}`,
              (t) => t.late.processorTime,
              'with none',
              (t) => t.request.processorTime,
              SAME,
            ),
          ),
        ],
      };
    }),
  );
}
