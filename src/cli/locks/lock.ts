import { readServerRecord } from '../../domain/cluster/state.js';
import { adminGroupOf, adminTeamName } from '../../domain/greenhouse/organization.js';
import { endOfLock } from '../../domain/guardrails/lock.js';
import { type KubeObject, qualifiedName } from '../../domain/kubernetes/object.js';
import { REQUEST_TYPES, type ResourceType, resourceName, TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf, MemoryState, type State } from '../../domain/kubernetes/state.js';
import { bareName } from '../../domain/rbac/subject.js';
import { isAmong, locksOn } from '../../domain/requests/locked.js';
import type { MemberReading } from '../../domain/review/members.js';
import {
  hubReceipt,
  knownGroups,
  knownUsernames,
  memberReceipt,
  nearestNames,
  type Person,
  personNamed,
} from '../../domain/review/receipt.js';
import { didYouMean } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { compareText, isBlank, listNames, messageOf, printable, quote } from '../../domain/values/text.js';
import { formatTime } from '../../domain/values/time.js';
import { sleep } from '../../kube/timing.js';
import { type MemberFlags, readMemberSources, readsMembers } from '../members/sources.js';
import { OrganizationClient, type OrganizationFlags, REFUSED } from '../organization-client.js';
import { WarningLog } from '../sources.js';
import { explainStatus, printJson, printLines } from '../terminal.js';
import {
  adviceOf,
  type ClusterReceipt,
  describeLock,
  type Receipt,
  receiptLines,
  whyIncomplete,
  withCommands,
} from './receipt.js';

export interface LockFlags extends MemberFlags, OrganizationFlags {
  reason: string;
  for?: number;
  wait?: boolean;
  timeout?: number;
  group?: string[];
}

const DEFAULT_TIMEOUT = 30_000;
const LOOK_EVERY = 500;
/** A member gets this long to answer, however little time is left. */
const SHORTEST_READ = 10_000;
/** A member that has failed this often is reported, and not waited for. */
const MOST_FAILURES = 2;

const SIGNS_OF_AN_ORGANIZATION = [TYPES.TeamRoleBinding, TYPES.Team, TYPES.Cluster, ...REQUEST_TYPES];
const TYPES_READ = [TYPES.AccessLock, ...SIGNS_OF_AN_ORGANIZATION];

/** A lock must not fail because some kind cannot be read. Such a kind makes the receipt incomplete. */
async function readOrganization(hub: OrganizationClient): Promise<{ state: State; unread: string[] }> {
  const [state, unread] = [new MemoryState(), [] as string[]];
  const read = async (type: ResourceType): Promise<void> => {
    const objects = state.edit(type);
    try {
      for (const object of await hub.list(type)) objects.set(object);
    } catch (error) {
      unread.push(`${resourceName(type)} cannot be read: ${messageOf(error)}`);
    }
  };
  await Promise.all(TYPES_READ.map(read));
  return { state, unread: unread.sort() };
}

function demandUsage(usernames: string[], flags: LockFlags): void {
  if (flags.memberFiles) throw new InputError('a receipt needs the live members; use --members or --member-context');
  if (usernames.some(isBlank)) throw new InputError('a username is blank');
  if (!flags.wait && (readsMembers(flags) || flags.group || flags.fleetConfig))
    throw new InputError(
      '--members, --member-context, --fleet-config and --group are for the receipt, so they need --wait',
    );
}

/** A lock that holds for all the names, at least as long as is asked, is used again. So a command can be repeated. */
async function ensureLock(
  hub: OrganizationClient,
  usernames: string[],
  flags: LockFlags,
  state: State,
): Promise<Receipt['lock']> {
  const now = Date.now();
  const end = now + (flags.for ?? Number.POSITIVE_INFINITY);
  const [first = [], ...others] = usernames.map((name) => locksOn(name, hub.organization, state, now));
  const existing = first.find((lock) => endOfLock(lock) >= end && others.every((locks) => locks.includes(lock)));
  const spec = { usernames, reason: flags.reason, until: flags.for === undefined ? undefined : formatTime(end) };
  const prefix = usernames[0]
    ?.replace(/.*:/, '')
    .toLowerCase()
    .match(/[a-z0-9]+/g)
    ?.join('-');
  const { metadata, spec: stored } = existing ?? (await hub.create(TYPES.AccessLock, prefix ?? 'lock', spec));
  return { name: metadata.name, organization: hub.organization, usernames, until: stored?.until, isNew: !existing };
}

export function lock(given: string[], flags: LockFlags): Promise<number> {
  const usernames = [...new Set(given.map((name) => name.trim()))];
  demandUsage(usernames, flags);
  return OrganizationClient.open(flags, TYPES.AccessLock, async (hub) => {
    const { organization } = hub;
    const [me, { state, unread }] = await Promise.all([hub.whoAmI(), readOrganization(hub)]);
    const noOrganization = unread[0] ? undefined : hub.whyNoOrganization(state, SIGNS_OF_AN_ORGANIZATION);
    // A namespace that was named may be that of an organization which is still to be filled, as during a restore.
    if (noOrganization && !(flags.organization ?? flags.namespace))
      throw new InputError(`nothing was locked: ${noOrganization}`);
    const person = personNamed(usernames, organization, state);
    if (isAmong(person, me.name))
      return explainStatus(REFUSED, `you are ${quote(me.name, 253)}, and cannot lock yourself; nothing was locked`);
    const warnings = new WarningLog();
    if (noOrganization) warnings.add({ cause: 'unknown-name', message: noOrganization });
    const doubts = noOrganization ? [noOrganization] : [];
    const readings = new Map<string, MemberReading>();
    const lock = await ensureLock(hub, usernames, flags, state);
    // The receipt may take a while, and the lock holds even if that is interrupted.
    if (flags.output === 'text') printLines([describeLock(lock)]);
    const found = flags.wait ? await follow(hub, person, flags, readings, warnings) : undefined;

    const known = knownUsernames(organization, state, readings.values());
    const unknownNames = usernames.filter((name) => {
      const spellings = personNamed([name], organization, state);
      return !known.some((other) => isAmong(spellings, other));
    });
    for (const name of unknownNames) {
      const nearest = nearestNames(name, known);
      const message = `${quote(name, 253)} occurs in no binding, request or decision that was read${didYouMean(nearest[0] && listNames(nearest))}`;
      warnings.add({ cause: 'unknown-name', message });
      const prefixed = known.filter((other) => bareName(other) === bareName(name) && !isAmong(person, other));
      if (prefixed[0]) doubts.push(`a lock on ${quote(name, 253)} does not hold for ${listNames(prefixed)}`);
    }
    const messages = warnings.all.map(({ message }) => message);
    if (!found) {
      if (flags.output === 'json') printJson({ lock, unknownNames, warnings: messages });
      return 0;
    }
    const receipt = { lock, ...found, unknownNames, doubts, warnings: messages };
    const faults = whyIncomplete(receipt);
    if (flags.output === 'json') printJson({ complete: faults.length === 0, ...receipt, advice: adviceOf(receipt) });
    else printLines(receiptLines(receipt).map(printable));
    return faults[0] ? explainStatus(1, faults.join('; ')) : 0;
  });
}

/** Reads the hub and the members until the lock has been carried out, or the time is up. `readings` gets the last of each. */
async function follow(
  hub: OrganizationClient,
  person: Person,
  flags: LockFlags,
  readings: Map<string, MemberReading>,
  warnings: WarningLog,
): Promise<Omit<Receipt, 'lock' | 'unknownNames' | 'doubts' | 'warnings'>> {
  const { organization, endpoint } = hub;
  const deadline = Date.now() + (flags.timeout ?? DEFAULT_TIMEOUT);
  const memberFlags = readsMembers(flags) ? flags : { ...flags, members: true };
  const [results, failures] = [new Map<string, ClusterReceipt>(), new Map<string, number>()];
  const needsNoMoreReads = (place: string): boolean =>
    results.get(place)?.state === 'clean' || (failures.get(place) ?? 0) >= MOST_FAILURES;
  for (; ; await sleep(LOOK_EVERY)) {
    const { state, unread } = await readOrganization(hub);
    const onHub = hubReceipt(person, organization, state, Date.now());
    const groups = new Set([...(flags.group ?? []), ...knownGroups(person, organization, state)]);
    const clusters = [...listOf(state, TYPES.Cluster, organization)].sort((left, right) =>
      compareText(left.metadata.name, right.metadata.name),
    );
    const places = clusters.map(({ metadata }) => qualifiedName(metadata));
    const known = { clusters, hub: endpoint, ifUnknown: 'that context is not read', demandsSameServer: true };
    const isWanted = (place: string): boolean => places.includes(place) && !needsNoMoreReads(place);
    const timeout = Math.max(deadline - Date.now(), SHORTEST_READ);
    const members = await readMemberSources(memberFlags, known, isWanted, warnings, { timeout });

    for (const cluster of clusters.filter(({ metadata }) => isWanted(qualifiedName(metadata)))) {
      const place = qualifiedName(cluster.metadata);
      const reading = members.readings.get(place);
      if (reading) readings.set(place, reading);
      const result = clusterReceipt(cluster, reading, flags, {
        person,
        organization,
        groups,
        requests: onHub.requests,
      });
      if (result.state === 'not-reached') failures.set(place, (failures.get(place) ?? 0) + 1);
      results.set(place, result);
    }
    const isDone = places.every(needsNoMoreReads) && onHub.requests.every(({ isRecorded }) => isRecorded);
    if (!isDone && Date.now() < deadline) continue;
    const adminGroup = state.of(TYPES.Team)?.get(organization, adminTeamName(organization))?.spec?.mappedIdPGroup;
    const isAdministrator = [adminGroupOf(organization), adminGroup].some((group) => group && groups.has(group));
    return {
      ...onHub,
      clusters: places.flatMap((place) => results.get(place) ?? []),
      groups: [...groups].sort(compareText),
      isAdministrator,
      unread,
    };
  }
}

function clusterReceipt(
  cluster: KubeObject,
  reading: MemberReading | undefined,
  { memberContext = [] }: LockFlags,
  question: Parameters<typeof memberReceipt>[1],
): ClusterReceipt {
  const { name } = cluster.metadata;
  const { server, former } = readServerRecord(cluster.metadata);
  const context = memberContext.find((named) => [name, qualifiedName(cluster.metadata)].includes(named.cluster))?.value;
  const cause = !reading
    ? 'no flag reads it; add --members, or give its context'
    : !reading.objects
      ? reading.gap?.cause
      : context !== undefined && server === undefined
        ? 'the hub has no record of its API server, so nothing shows that the context leads to it'
        : undefined;
  if (cause !== undefined || !reading)
    return { name, state: 'not-reached', cause, pending: [], handMade: [], throughGroups: [] };
  const { pending, others, throughGroups } = memberReceipt(reading, question);
  const handMade = others.map((binding) => withCommands(binding, context ?? name));
  const found = { name, seenAt: formatTime(Date.now()), pending, handMade, throughGroups };
  if (former.length > 0)
    return { ...found, state: 'not-reached', cause: 'it has a former API server that is not clean yet' };
  return { ...found, state: pending.length > 0 ? 'pending' : 'clean' };
}
