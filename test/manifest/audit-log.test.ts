import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readRecord } from '../../src/domain/evidence/event.js';
import { LIMITS } from '../../src/domain/values/limits.js';
import { listLogFiles, readLogFile } from '../../src/files/audit-log.js';
import { RecordSplitter } from '../../src/files/json-records.js';
import { event, linesOf, onGke } from '../support/audit.js';
import { folderWith } from '../support/cli.js';

const EVENTS = [
  event('kim dev', 'get pods/log shop/web', {
    userAgent: 'a "quoted" {brace} \\ and é€😀',
    requestObject: { items: [{}] },
  }),
  event('lee', 'list deployments.apps'),
  event('max', 'delete nodes /a'),
];
const SEEN = ['kim get /pods/log/shop/web', 'lee list apps/deployments///', 'max delete /nodes///a'];
const describeEvent = ({ user, verb, target }) => `${user.name} ${verb} ${Object.values(target).join('/')}`;

const json = JSON.stringify;
const eks = (record) => ({ timestamp: 1, message: typeof record === 'string' ? record : json(record) });
const aks = (record) => ({ category: 'kube-audit', properties: { log: `${json(record)}\n` } });
const OTHER_STREAM = eks('I0131 12:00:00.000000 10 controller.go:1] {not JSON');
const SHAPES = {
  lines: linesOf(EVENTS),
  'lines without a last line end': linesOf(EVENTS).trimEnd(),
  'Windows lines with a mark and blank ones': `\ufeff${linesOf(EVENTS).replaceAll('\n', '\r\n\r\n')}`,
  'an array': json(EVENTS),
  'an indented array': json(EVENTS, null, 2),
  'indented objects': EVENTS.map((one) => json(one, null, 4)).join('\n'),
  'an EventList': json({ kind: 'EventList', metadata: {}, items: EVENTS }),
  'EventLists with sorted keys': EVENTS.map((one) =>
    json({ items: [one], kind: 'EventList', metadata: {} }, null, 1),
  ).join('\n'),
  "lines after a node's name": EVENTS.map((one) => `ip-10-0-1-2 ${json(one)}\n`).join(''),
  'lines after a time in brackets': EVENTS.map((one) => `[2030-01-31] ${json(one)}\n`).join(''),
  'filter-log-events': json(
    { events: [OTHER_STREAM, ...EVENTS.map(eks)], searchedLogStreams: [{}], nextToken: '{' },
    null,
    4,
  ),
  Firehose: EVENTS.map((one) => json({ messageType: 'DATA_MESSAGE', logEvents: [eks(one), OTHER_STREAM] })).join(''),
  'AKS lines with escaped slashes': linesOf(EVENTS.map(aks)).replaceAll('/', '\\/'),
  'AKS records': json({ records: EVENTS.map(aks) }),
  GKE: json([...EVENTS.map(onGke), { protoPayload: { serviceName: 'container.googleapis.com' } }], null, 2),
  'both stages': linesOf(EVENTS.flatMap((one) => [{ ...one, stage: 'RequestReceived' }, one])),
};

async function read(content, name = 'log') {
  const found = { events: [], unreadable: [] };
  const sink = {
    onEvent: (one) => found.events.push(describeEvent(one)),
    onUnreadable: (remains) => found.unreadable.push(remains.map(describeEvent).join()),
  };
  const folder = folderWith(name === 'log' ? { log: content } : content);
  for (const file of await listLogFiles([join(folder, name)], ['*.md'])) await readLogFile(file, sink, () => {});
  return found;
}

it.each(Object.entries(SHAPES))(
  'reads %s, also compressed, and however the text is cut into pieces',
  async (_name, text) => {
    for (const content of [text, gzipSync(text), gzipSync(gzipSync(text)), Buffer.from(`\ufeff${text}`, 'utf16le')])
      expect(await read(content)).toEqual({ events: SEEN, unreadable: [] });
    const inPieces = (size) => {
      const seen = [];
      const sink = { onEvent: (one) => seen.push(describeEvent(one)), onUnreadable: () => seen.push('unreadable') };
      const splitter = new RecordSplitter({
        onRecord: (record) => readRecord(record, sink),
        onDamaged: sink.onUnreadable,
      });
      for (let start = 0; start < text.length; start += size) splitter.push(text.slice(start, start + size));
      splitter.end();
      return seen;
    };
    for (const size of [1, 2, 7, 99, 101, 700]) expect(inPieces(size), `pieces of ${size}`).toEqual(SEEN);
  },
);

it('counts a line that is cut at any place once, and loses no other', async () => {
  const [first, second, third] = EVENTS.map((one) => json(one));
  const cutAt = fc.integer({ min: 1, max: second.length - 1 });
  await fc.assert(
    fc.asyncProperty(cutAt, fc.constantFrom('', 'node '), fc.boolean(), async (at, word, isStartLost) => {
      const cut = isStartLost ? second.slice(at) : word + second.slice(0, at);
      const { events, unreadable } = await read(`${word}${first}\n${cut}\n${word}${third}\n${cut}`);
      expect([events, unreadable.length]).toEqual([[SEEN[0], SEEN[2]], 2]);
    }),
    { seed: 29, numRuns: 400 },
  );
});

it('keeps who asked for what from an event that is cut off or too long', async () => {
  const large = json({
    ...EVENTS[1],
    responseStatus: undefined,
    responseObject: 'x'.repeat(LIMITS.auditRecordCharacters),
  });
  const cut = json(EVENTS[1]).replace(/"objectRef.*/, '');
  for (const damaged of [large, cut, json(eks(cut)), json(eks(large)), cut.slice(0, -5) + json(EVENTS[1])]) {
    const { events, unreadable } = await read(`${json(EVENTS[0])}\n${damaged}\n${json(EVENTS[2])}\n`);
    expect([events, unreadable]).toEqual([[SEEN[0], SEEN[2]], [expect.stringContaining(SEEN[1])]]);
  }
});

it('streams a list that is longer than a record may be', async () => {
  const count = Math.ceil(LIMITS.auditRecordCharacters / json(EVENTS[1]).length) + 1;
  expect((await read(json({ events: Array(count).fill(eks(EVENTS[1])) }))).events).toHaveLength(count);
});

it('reads what a cut archive has, and a folder without what is hidden, empty or excluded', async () => {
  const whole = gzipSync(linesOf(EVENTS), { level: 0 });
  const files = { 'logs/a/1.gz': whole.subarray(0, -100), 'logs/2': '', 'logs/.DS_Store': 'x', 'logs/README.md': 'x' };
  expect(await read(files, 'logs')).toEqual({ events: SEEN.slice(0, 2), unreadable: [SEEN[2]] });
  await expect(read({ 'logs/notes': 's3cret' }, 'logs')).rejects.toThrow('leave it out with --exclude');
  await expect(read({ 'logs/empty': '' }, 'logs')).rejects.toThrow('there is no audit log in');
  await expect(read({}, 'missing')).rejects.toThrow('no such file');
});

it.each([
  ['', 'it is empty'],
  ['[]', 'an empty list'],
  ['{"events": [], "searchedLogStreams": []}\n', 'a list with no event'],
  ['insertId: s3cret\nlabels: {}\n', 'YAML'],
  ['time,user\n1,s3cret\n', 'CSV'],
  ['I0131 12:00:00.000000 10 s3cret.go:1] hello\n', "a component's own log"],
  ['<html>s3cret</html>', 'HTML'],
  ['{"kind": "Secret", "metadata": {}, "data": "s3cret"}', 'objects of the kind "Secret"'],
  ['{"AuditId": "s3cret", "Verb": "get"}', 'the keys AuditId, Verb'],
  [json(OTHER_STREAM), 'another log'],
  [json({ ...EVENTS[0], stage: 'RequestReceived' }), 'only the stage RequestReceived'],
  ['PK\x03\x04s3cret', 'zip'],
  [Buffer.concat([gzipSync('').subarray(0, 10), Buffer.alloc(99, 0xff)]), 'its gzip is damaged'],
])('a file without an event is an error that says what it is, and quotes no value: %#', async (content, cause) => {
  const { message } = await read(content).catch((error) => error);
  expect(message).toContain(cause);
  expect(message).not.toContain('s3cret');
});
