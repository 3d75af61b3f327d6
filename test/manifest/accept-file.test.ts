import { join } from 'node:path';
import { expect, it } from 'vitest';
import { InputError } from '../../src/domain/values/fault.js';
import { readAcceptFile } from '../../src/files/accept-file.js';
import { folderWith } from '../support/cli.js';

const read = (content) => readAcceptFile(join(folderWith({ 'accept.yaml': content }), 'accept.yaml'));
const ENTRY = `- subject: {kind: ServiceAccount, name: controller, namespace: argocd}
  risks: [escalate]
  reason: Argo CD applies RBAC.
`;

it('reads each entry with its place', async () => {
  const second =
    '- subject: {kind: Group, name: ops}\n  risks: [escalate]\n  clusters: [acme/prod]\n  reason: On call\n';
  const file = expect.stringMatching(/accept\.yaml$/);
  expect(await read(`# Accepted\n${ENTRY}${second}`)).toEqual([
    {
      subject: { kind: 'ServiceAccount', name: 'controller', namespace: 'argocd' },
      risks: ['escalate'],
      reason: 'Argo CD applies RBAC.',
      file,
      line: 2,
    },
    {
      subject: expect.objectContaining({ kind: 'Group', name: 'ops' }),
      risks: ['escalate'],
      clusters: ['acme/prod'],
      reason: 'On call',
      file,
      line: 5,
    },
  ]);
});

it('reads JSON, also from PowerShell', async () => {
  const entry = { subject: { kind: 'User', name: 'kim' }, risks: ['escalate'], reason: 'Why' };
  const text = JSON.stringify([entry, entry], null, 1).replaceAll('\n', '\r\n');
  expect(await read(Buffer.from(`\uFEFF${text}`, 'utf16le'))).toMatchObject(
    [2, 12].map((line) => ({ ...entry, line })),
  );
});

it.each(['', '# none yet\n', '[]', '---\n'])('%j accepts nothing', async (text) => {
  expect(await read(text)).toEqual([]);
});

it.each([
  ['2030-01-31', '2030-01-31T00:00:00Z'],
  ['2030-01-31T18:00:00+02:00', '2030-01-31T16:00:00Z'],
  ['2030-01-31T18:00:00+0200', '2030-01-31T16:00:00Z'],
  ['2030-01-31 18:00:00Z', '2030-01-31T18:00:00Z'],
])('until: %s is %s', async (written, meant) => {
  expect(await read(`${ENTRY}  until: ${written}\n`)).toMatchObject([{ until: Date.parse(meant) }]);
});

it.each([
  [`${ENTRY}  untill: 2030-01-31`, '4: untill: unknown field; did you mean until?'],
  [`${ENTRY}  expires: 2030-01-31`, '4: expires: unknown field; use subject, risks, clusters, reason, until'],
  [`${ENTRY}  cluster: prod`, '4: cluster: unknown field; did you mean clusters?'],
  [`${ENTRY}  until:`, '4: until: is empty'],
  [`${ENTRY}  until: ""`, '4: until: "" is not a date'],
  [`${ENTRY}  until: 20300131`, '4: until: 20300131 is not a date'],
  [`${ENTRY}  until: 01/02/2030`, '4: until: "01/02/2030" is not a date'],
  [`${ENTRY}  until: 2030-02-30`, '4: until: "2030-02-30" is not a date'],
  [`${ENTRY}  until: 2030-01-31T18:00:00`, '4: until: "2030-01-31T18:00:00" is not a date'],
  [`${ENTRY}  clusters:`, '4: clusters: is empty'],
  [`${ENTRY}  clusters: []`, '4: clusters: is empty'],
  [`${ENTRY}  clusters: [""]`, '4: clusters[0]: "" is not the name of one cluster'],
  [`${ENTRY}  clusters: prod`, '4: clusters: must be a list'],
  [`${ENTRY}  reason: Again`, '4: the key "reason" is repeated'],
  [`${ENTRY}- until: 2030-01-31`, '4: subject: is missing'],
  [`${ENTRY}-`, '4: an entry must be a map'],
  [ENTRY.replace('escalate', 'escalte'), '2: risks[0]: "escalte" is not a risk; did you mean escalate?'],
  [ENTRY.replace('escalate', ''), '2: risks: is empty'],
  [ENTRY.replace('Argo CD applies RBAC.', '" "'), '3: reason: is blank'],
  [ENTRY.replace(', namespace: argocd', ''), '1: subject.namespace: a ServiceAccount needs a namespace'],
  [ENTRY.replace('ServiceAccount', 'Group'), '1: subject.namespace: a Group has no namespace'],
  [ENTRY.replace('ServiceAccount', 'Team'), '1: subject.kind: "Team" is not a kind of subject'],
  [`accept:\n${ENTRY}`, '1: the accepted risks must be a list'],
])('refuses %j', async (text, message) => {
  const error = await read(text).catch((error) => error);
  expect([error instanceof InputError, error.message]).toEqual([
    true,
    expect.stringContaining(`accept.yaml:${message}`),
  ]);
});

it('refuses a missing file and a folder', async () => {
  const folder = folderWith({ 'a.yaml': ENTRY });
  await expect(readAcceptFile(join(folder, 'b.yaml'))).rejects.toThrow('no such file');
  await expect(readAcceptFile(folder)).rejects.toThrow('it is a folder');
});
