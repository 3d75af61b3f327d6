import { qualifiedName } from '../../domain/kubernetes/object.js';
import { isFinal } from '../../domain/requests/phase.js';
import type {
  AffectedRequest,
  HubReceipt,
  MemberBinding,
  MemberReceipt,
  OtherBinding,
} from '../../domain/review/receipt.js';
import { listNames, plural, printable, shellWord } from '../../domain/values/text.js';

// The receipt of `rolegate lock --wait`. This is also the shape of its JSON.

interface HandMade extends Omit<OtherBinding, 'positions'> {
  /** Deletes the binding. */
  command: string;
  /** Takes only the person out, where the binding has other subjects too. */
  patchCommand: string | undefined;
}

export interface ClusterReceipt extends Omit<MemberReceipt, 'others'> {
  name: string;
  /** `clean` means that none of Rolegate's bindings for the organization names the person there. */
  state: 'clean' | 'pending' | 'not-reached';
  seenAt?: string | undefined;
  cause?: string | undefined;
  handMade: HandMade[];
}

export interface Receipt extends HubReceipt {
  lock: { name: string; organization: string; usernames: string[]; until: string | undefined; isNew: boolean };
  clusters: ClusterReceipt[];
  /** The person's groups, as far as they are known. */
  groups: string[];
  isAdministrator: boolean;
  /** The kinds on the hub that could not be read, each with its cause. */
  unread: string[];
  unknownNames: string[];
  /** Why the lock may be for the wrong name, or in the wrong organization. */
  doubts: string[];
  warnings: string[];
}

export function withCommands({ positions, ...binding }: OtherBinding, context: string): HandMade {
  const { kind, namespace, name, otherSubjects } = binding;
  // A name that starts with a dash would be taken for a flag.
  const object = name.startsWith('-') ? [`${kind.toLowerCase()}/${name}`] : [kind.toLowerCase(), name];
  const command = (verb: string, ...rest: string[]): string =>
    ['kubectl', '--context', context, verb, ...object, ...(namespace ? ['-n', namespace] : []), ...rest]
      .map(shellWord)
      .join(' ');
  // Each test makes the patch fail if the subjects have moved meanwhile.
  const patch = [...positions].reverse().flatMap(({ index, name: value }) => [
    { op: 'test', path: `/subjects/${index}/name`, value },
    { op: 'remove', path: `/subjects/${index}` },
  ]);
  const patchCommand = otherSubjects[0] && command('patch', '--type=json', '-p', JSON.stringify(patch));
  return { ...binding, command: command('delete'), patchCommand };
}

export function describeLock({ name, organization, usernames, until, isNew }: Receipt['lock']): string {
  const what = `AccessLock ${name} in ${organization}`;
  const whom = `${listNames(usernames, usernames.length)}${until ? `, until ${until}` : ''}`;
  return printable(isNew ? `Created ${what}, for ${whom}.` : `${what} holds already, for ${whom}.`);
}

/** Why the person may still hold access by name. There is no reason if every Cluster was seen, and nothing names them. */
export function whyIncomplete({ clusters, requests, unread, doubts }: Receipt): string[] {
  const where = (test: (cluster: ClusterReceipt) => boolean): string =>
    listNames(clusters.filter(test).map(({ name }) => name));
  const [unreached, pending] = ['not-reached', 'pending'].map((wanted) => where(({ state }) => state === wanted));
  const [handMade, unrecorded] = [
    where(({ handMade }) => handMade.length > 0),
    requests.filter(({ isRecorded }) => !isRecorded),
  ];
  return [
    unreached && `${unreached} was not seen`,
    pending && `the lock is not carried out on ${pending}`,
    handMade && `other bindings still name the person on ${handMade}`,
    unrecorded[0] && `the controllers have not recorded the lock in ${plural(unrecorded.length, 'request')}`,
    ...unread,
    ...doubts,
  ].filter((reason) => !!reason) as string[];
}

export function adviceOf({ groups, isAdministrator }: Receipt): string[] {
  const known = groups.filter((group) => group !== 'system:authenticated');
  const seen = known[0]
    ? `The groups ${listNames(known)} were looked for, and --group adds others.`
    : 'No group of theirs is known; name them with --group.';
  return [
    `RBAC cannot deny, so the person keeps what their groups hold, on the hub too, until the identity provider shuts them out. ${seen}`,
    isAdministrator
      ? "They administer the organization, and can still read the members' credentials. Rotate those: rolegate onboard NAME --rotate."
      : "If they administer the organization, they can still read the members' credentials. Then rotate those: rolegate onboard NAME --rotate.",
  ];
}

const describeBinding = ({ kind, role, ...metadata }: MemberBinding): string =>
  `${kind} ${qualifiedName(metadata)} (${role})`;

function describeRequest({ name, requester, isOwn, phase, reason, clusters, isRecorded }: AffectedRequest): string {
  const whose = isOwn ? '' : ` of ${requester}, which they had approved`;
  const outcome = isFinal(phase) ? `${phase} (${reason})` : `${phase}, without their approval`;
  return `AccessRequest ${name}${whose}, on ${listNames(clusters)}: ${outcome}${isRecorded ? '' : ', which is not on record yet'}`;
}

function describeCluster({ name, state, seenAt, cause, pending }: ClusterReceipt): string {
  if (state === 'not-reached') return `${name}: not reached: ${cause}`;
  return state === 'clean'
    ? `${name}: clean of Rolegate's grants to them at ${seenAt}`
    : `${name}: still has ${listNames(pending.map(describeBinding))} at ${seenAt}`;
}

function handMadeLines(
  { command, patchCommand, otherSubjects, maker, ...binding }: HandMade,
  cluster: string,
): string[] {
  return [
    `${cluster}: ${describeBinding(binding)}${maker ? `, which comes from ${maker} and may come back` : ''}`,
    `  ${command}`,
    ...(patchCommand
      ? [`  That also takes it from ${listNames(otherSubjects, 3)}. To take out only this person:`, `  ${patchCommand}`]
      : []),
  ];
}

export function receiptLines(receipt: Receipt): string[] {
  const { bindings, requests, clusters, unknownNames } = receipt;
  const section = (title: string, lines: string[]): string[] =>
    lines[0] ? ['', title, ...lines.map((line) => `  ${line}`)] : [];
  const verdict = whyIncomplete(receipt)[0]
    ? 'The person may still hold access by name.'
    : unknownNames[0]
      ? `Nothing was found to take from ${listNames(unknownNames)}, so check the spelling.`
      : `No binding names the person on the ${plural(clusters.length, 'cluster')} of the organization.`;
  return [
    ...section(clusters.every(({ state }) => state === 'clean') ? 'Ended and removed' : 'Ended, and to be removed', [
      ...bindings.map(
        ({ name, role, clusters: on }) =>
          `TeamRoleBinding ${name} (${role}) leaves them out, on ${listNames(on) || 'no Cluster'}`,
      ),
      ...requests.map(describeRequest),
    ]),
    ...section('Clusters', clusters.map(describeCluster)),
    ...section(
      'Hand-made bindings that still name them',
      clusters.flatMap(({ name, handMade }) => handMade.flatMap((one) => handMadeLines(one, name))),
    ),
    ...section(
      'Kept through groups',
      clusters.flatMap(({ name, throughGroups }) =>
        throughGroups.map(({ group, ...binding }) => `${name}: Group ${group} has ${describeBinding(binding)}`),
      ),
    ),
    '',
    verdict,
    ...adviceOf(receipt),
  ];
}
