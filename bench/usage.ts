import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, createReadStream, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { DAY } from '../src/domain/values/time.js';
import { scratchFolder } from '../tools/control-plane/processes.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import { range, SAME, type Section, type Settings, timed } from './measure.js';

const RBAC = 'rbac.authorization.k8s.io';
const [GROUPS, USERS, NAMESPACES, ACCOUNTS] = [250, 1000, 200, 60];
/** The groups from this one on have a binding and no users. */
const FIRST_IDLE_GROUP = 200;
const RESOURCES = ['pods', 'configmaps', 'secrets', 'services', 'endpoints', 'serviceaccounts'];
const VERBS = ['get', 'get', 'get', 'list', 'watch', 'update', 'patch', 'create', 'delete'];
const END = Date.UTC(2030, 0, 31);

/** Each group may do all of that in four namespaces, and each ServiceAccount everywhere. */
function memberDump(): string {
  const binding = (name: string, namespace: string | undefined, subject: object): object => ({
    apiVersion: `${RBAC}/v1`,
    kind: namespace ? 'RoleBinding' : 'ClusterRoleBinding',
    metadata: { name, namespace },
    roleRef: { apiGroup: RBAC, kind: 'ClusterRole', name: 'worker' },
    subjects: [subject],
  });
  const rules = [{ apiGroups: [''], resources: RESOURCES, verbs: [...new Set(VERBS)] }];
  return JSON.stringify([
    { apiVersion: `${RBAC}/v1`, kind: 'ClusterRole', metadata: { name: 'worker' }, rules },
    ...range(GROUPS * 4).map((index) =>
      binding(`b-${index}`, `ns-${index % NAMESPACES}`, { kind: 'Group', name: `group-${index >> 2}` }),
    ),
    ...range(ACCOUNTS).map((index) =>
      binding(`sa-${index}`, undefined, { kind: 'ServiceAccount', namespace: 'system', name: `sa-${index}` }),
    ),
  ]);
}

/** Events of the level Metadata over 31 days. One in five is a person's, and each is for an object of its own. */
function writeLog(path: string, bytes: number): number {
  const file = openSync(path, 'w');
  let [written, count, seed] = [0, 0, 1];
  const pick = (limit: number): number => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % limit;
  };
  const line = (): string => {
    const [person, account, slot] = [pick(5) === 0 ? pick(USERS) : undefined, pick(ACCOUNTS), pick(4)];
    const group = (person ?? 0) % FIRST_IDLE_GROUP;
    const namespace = `ns-${person === undefined ? pick(NAMESPACES) : (group * 4 + slot) % NAMESPACES}`;
    const [resource, name] = [RESOURCES[pick(RESOURCES.length)], `object-${count++}`];
    const time = new Date(END - 31 * DAY * (1 - written / bytes)).toISOString().replace('Z', '123Z');
    const [user, allowedBy] =
      person === undefined
        ? [
            {
              username: `system:serviceaccount:system:sa-${account}`,
              groups: ['system:serviceaccounts', 'system:serviceaccounts:system', 'system:authenticated'],
            },
            `ClusterRoleBinding "sa-${account}" of ClusterRole "worker" to ServiceAccount "sa-${account}/system"`,
          ]
        : [
            { username: `user-${person}@example.com`, groups: [`group-${group}`, 'everyone', 'system:authenticated'] },
            `RoleBinding "b-${group * 4 + slot}/${namespace}" of ClusterRole "worker" to Group "group-${group}"`,
          ];
    const text = JSON.stringify({
      kind: 'Event',
      apiVersion: 'audit.k8s.io/v1',
      level: 'Metadata',
      auditID: `${String(count).padStart(8, '0')}-4619-4790-86dd-bd7bb0173106`,
      stage: 'ResponseComplete',
      requestURI: `/api/v1/namespaces/${namespace}/${resource}/${name}?timeout=10s`,
      verb: VERBS[pick(VERBS.length)],
      user,
      sourceIPs: ['10.200.0.38'],
      userAgent: 'controller/v1.34.3 (linux/amd64) kubernetes/df11db1',
      objectRef: { resource, namespace, name, apiVersion: 'v1' },
      responseStatus: { metadata: {}, code: 200 },
      requestReceivedTimestamp: time,
      stageTimestamp: time,
      annotations: {
        'authorization.k8s.io/decision': 'allow',
        'authorization.k8s.io/reason': `RBAC: allowed by ${allowedBy}`,
      },
    });
    written += text.length + 1;
    return `${text}\n`;
  };
  while (written < bytes) writeSync(file, range(1000).map(line).join(''));
  closeSync(file);
  return count;
}

const PARSER = `
  import { createReadStream } from 'node:fs';
  import { createInterface } from 'node:readline';
  let count = 0;
  createInterface({ input: createReadStream(process.argv[1]) })
    .on('line', (line) => (count += Number(JSON.parse(line).kind === 'Event')))
    .on('close', () => console.log(count));`;

const REPORTS_MEMORY = `data:text/javascript,process.on('exit', () => console.error(process.resourceUsage().maxRSS / 1024))`;

/** `usage` on a large log, beside a program that only parses its lines, beside jq, and on ten times as much. */
export async function usage({ smoke }: Settings): Promise<Section> {
  const [bytes, rounds] = smoke ? [2e7, 1] : [1e9, 3];
  const folder = scratchFolder();
  const [log, dump, out, errors] = ['audit.log', 'rbac.json', 'out', 'errors'].map((name) => join(folder, name)) as [
    string,
    string,
    string,
    string,
  ];
  writeFileSync(dump, memberDump());
  const events = writeLog(log, bytes);

  /** Standard input gets that many copies of the log. */
  const run = (command: string, args: string[], copies = 0): Promise<number> =>
    timed(async () => {
      const files = [out, errors].map((path) => openSync(path, 'w'));
      const child = spawn(command, args, { stdio: ['pipe', ...files] });
      async function* input(): AsyncIterable<Buffer> {
        for (const _copy of range(copies)) yield* createReadStream(log);
      }
      const [[status]] = await Promise.all([once(child, 'exit'), child.stdin && pipeline(input(), child.stdin)]);
      for (const file of files) closeSync(file);
      assert.equal(status, 0, readFileSync(errors, 'utf8'));
    });
  const rolegate = async (copies = 0): Promise<{ time: number; memory: number }> => {
    const args = ['usage', `--member-files=prod=${dump}`, `--audit-log=prod=${copies > 0 ? '-' : log}`, '-o', 'json'];
    const time = await run(process.execPath, ['--import', REPORTS_MEMORY, MAIN, ...args], copies);
    const answer = JSON.parse(readFileSync(out, 'utf8')) as {
      usage: { verdict: string }[];
      logs: { events: number }[];
    };
    assert.equal(answer.logs[0]?.events, events * Math.max(copies, 1));
    const unused = answer.usage.filter(({ verdict }) => verdict === 'unused').length;
    assert.ok(smoke ? unused > 0 : unused === (GROUPS - FIRST_IDLE_GROUP) * 4, `${unused} grants are unused`);
    return { time, memory: Number(readFileSync(errors, 'utf8').trim().split('\n').at(-1)) };
  };

  const [ours, parsing, jq]: [Awaited<ReturnType<typeof rolegate>>[], number[], number[]] = [[], [], []];
  for (const _round of range(rounds)) {
    ours.push(await rolegate());
    parsing.push(await run(process.execPath, ['--input-type=module', '--eval', PARSER, log]));
    assert.equal(Number(readFileSync(out, 'utf8')), events);
    jq.push(await run('jq', ['-c', '.user', log]));
  }
  const [single, tenfold] = [await rolegate(1), await rolegate(10)];
  const [name, measured] = ['`usage` on 1 GB', ours.map(({ time }) => time)];
  return {
    rows: [
      { name, unit: ' ms', measured, against: { name: 'parsing the lines', values: parsing }, target: { atMost: 1.5 } },
      { name, unit: ' ms', measured, against: { name: '`jq -c .user`', values: jq }, target: { atMost: 1 } },
      { name: 'Its peak memory', unit: ' MB', measured: ours.map(({ memory }) => memory), target: { atMost: 256 } },
      {
        name: 'Peak memory on 10 GB from a pipe',
        unit: ' MB',
        measured: [tenfold.memory],
        against: { name: '1 GB', values: [single.memory] },
        target: { atMost: SAME },
      },
    ],
  };
}
