import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import jsonPatch from 'fast-json-patch';
import { ensureLocalCertificates } from '../src/server/certificates/folder.js';
import { Child, freePort, scratchFolder } from '../tools/control-plane/processes.js';
import { MAIN } from '../tools/control-plane/rolegate.js';
import { askOnce, load, type Target } from './load.js';
import {
  baseline,
  detail,
  earlierRelease,
  floorCommand,
  ON_SERVER_CORE,
  offServerCore,
  peakMegabytes,
  type Release,
  type Row,
  range,
  rotated,
  type Section,
  type Settings,
} from './measure.js';
import { benchmarkReview } from './review.js';

type Contender = Target & { name: string; child: Child };

const [FLOOR, GO] = ['Node floor', 'controller-runtime'];
const ROUTES = [
  ['/mutate', 2.5],
  ['/validate', 1.8],
] as const;

type Contenders = [rolegate: Contender, earlier: Contender, floor: Contender, go: Contender];

async function startContenders(earlier: Release): Promise<Contenders> {
  const folder = scratchFolder();
  await ensureLocalCertificates(folder);
  const ca = readFileSync(join(folder, 'ca.crt'), 'utf8');
  const start = async (name: string, command: (port: number) => string[]): Promise<Contender> => {
    const port = await freePort();
    const child = new Child([...ON_SERVER_CORE, ...command(port)], join(folder, `${port}.log`));
    await child.until(() => askOnce({ port, ca }, '/validate', JSON.stringify(benchmarkReview())));
    return { name, port, ca, child };
  };
  const serve = ({ name, program }: Release): Promise<Contender> =>
    start(name, (port) => [
      program,
      'serve',
      `--from=${join(program, '../../../manifests/examples')}`,
      `--port=${port}`,
      '--health-port=0',
      `--cert-dir=${folder}`,
    ]);
  return [
    await serve({ name: 'Rolegate', program: MAIN }),
    await serve(earlier),
    await start(FLOOR, (port) => floorCommand(port, folder)),
    await start(GO, (port) => [baseline('webhook'), `--port=${port}`, `--cert-dir=${folder}`]),
  ];
}

/** What an answer means, whatever its wording and the order of its patch. */
function meaningOf(answer: string, object: unknown): unknown {
  const { allowed, status, patch } = JSON.parse(answer).response;
  const operations = patch ? JSON.parse(Buffer.from(patch, 'base64').toString()) : [];
  const fields = status?.details?.causes?.map(({ field }: { field: string }) => field);
  return { allowed, fields, object: jsonPatch.applyPatch(structuredClone(object), operations).newDocument };
}

async function assertSameAnswers(rolegate: Contender, go: Contender): Promise<void> {
  const fixtures = readdirSync('test/fixtures').filter((name) => /^(binding|expiry|deprecated)-/.test(name));
  const reviews = [
    benchmarkReview(),
    ...fixtures.map((name) => JSON.parse(readFileSync(join('test/fixtures', name), 'utf8'))),
  ];
  for (const review of reviews) {
    for (const [route] of ROUTES) {
      // Go's types cannot tell an empty list from none, so its patch drops one.
      if (route === '/mutate' && JSON.stringify(review.request.object).includes('[]')) continue;
      const [ours, theirs] = await Promise.all(
        [rolegate, go].map((target) => askOnce(target, route, JSON.stringify(review))),
      );
      assert.deepEqual(meaningOf(theirs ?? '', review.request.object), meaningOf(ours ?? '', review.request.object));
    }
  }
}

export function webhook({ smoke }: Settings): Promise<Section> {
  const release = earlierRelease('37acffc', { smoke });
  baseline('webhook');
  return offServerCore(async () => {
    const contenders = await startContenders(release);
    const [rolegate, earlier, floor, go] = contenders;
    await assertSameAnswers(rolegate, go);
    const review = benchmarkReview();
    const body = JSON.stringify(review);
    const drive = async (contender: Contender, route: string, seconds: number): ReturnType<typeof load> => {
      const expected = meaningOf(
        await askOnce(contender === floor ? floor : rolegate, route, body),
        review.request.object,
      );
      const accepted = new Set<string>();
      const check = (answer: string): void => {
        if (!accepted.has(answer)) assert.deepEqual(meaningOf(answer, review.request.object), expected);
        accepted.add(answer);
      };
      return load(contender, route, body, check, seconds);
    };
    const rows: Row[] = [];
    for (const [route, timesGo] of ROUTES) {
      const results = new Map(
        contenders.map((contender) => [contender, { rate: [] as number[], p99: [] as number[] }]),
      );
      for (const contender of contenders) await drive(contender, route, smoke ? 0.1 : 3);
      // The machine's speed drifts within seconds, so the rounds are short and many.
      for (const round of range(smoke ? 1 : 41)) {
        for (const contender of rotated(contenders, round)) {
          const { rate, p99 } = await drive(contender, route, smoke ? 0.1 : 0.3);
          results.get(contender)?.rate.push(rate);
          results.get(contender)?.p99.push(p99);
        }
      }
      const of = (contender: Contender, key: 'rate' | 'p99'): number[] => results.get(contender)?.[key] ?? [];
      const row = (name: string, key: 'rate' | 'p99', other: Contender, target?: Row['target']): Row => ({
        name: `\`${route}\` ${name}`,
        unit: key === 'rate' ? '/s' : ' ms',
        measured: of(rolegate, key),
        against: { name: other.name, values: of(other, key) },
        target,
      });
      rows.push(
        route === '/mutate'
          ? row('throughput', 'rate', earlier, { atLeast: 1 })
          : detail(row('throughput', 'rate', earlier)),
        row('throughput', 'rate', floor, { atLeast: 0.85 }),
        { ...row('throughput', 'rate', go, { atLeast: timesGo }), isDetail: route === '/validate' },
        detail(row('p99', 'p99', floor)),
        detail(row('p99', 'p99', go)),
      );
    }
    // V8 grows its young generation in steps, so a short burst shows less than a process settles at.
    for (const contender of [rolegate, floor, go]) await drive(contender, '/mutate', smoke ? 0.2 : 30);
    const memory = ({ child }: Contender): number[] => [peakMegabytes(child.process.pid)];
    for (const other of [floor, go]) {
      const target = other === floor ? { atMost: 1.4 } : undefined;
      rows.push({
        name: 'Peak memory',
        unit: ' MB',
        measured: memory(rolegate),
        against: { name: other.name, values: memory(other) },
        target,
        isDetail: other === floor,
      });
    }
    await Promise.all(contenders.map(({ child }) => child.stop()));
    return { rows };
  });
}
