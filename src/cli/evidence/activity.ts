import { ACTION_KINDS, type Action, ClusterActivity, type Recorded } from '../../domain/evidence/activity.js';
import { describeGap } from '../../domain/evidence/coverage.js';
import { onlyRequestTest } from '../../domain/evidence/only-request.js';
import { qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { clustersOf } from '../../domain/requests/bindings.js';
import { describeOutlasting } from '../../domain/requests/outlasting.js';
import { type StoredRequest, specOf, statusOf } from '../../domain/requests/request.js';
import { didYouMean } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { describeCount, LIMITS } from '../../domain/values/limits.js';
import { listNames, plural, printable, quote, shellWord, suggest } from '../../domain/values/text.js';
import { DAY, formatTime, parseTime, SECOND } from '../../domain/values/time.js';
import { readsMembers } from '../members/sources.js';
import { namesOf, type ReviewFlags, ReviewSession } from '../review/session.js';
import { table } from '../table.js';
import { printJson, printLines, warn } from '../terminal.js';
import { demandOrder, type TimeFlags } from './flags.js';
import { describeLog, type LogFlags, NEEDS_EVERY_LOG, pathsByPlace, readLogs } from './logs.js';

interface ActivityFlags extends ReviewFlags, LogFlags, TimeFlags {
  output: 'text' | 'json';
  user?: string;
  all?: boolean;
}

/** Whose activity is asked for, where and when. An end that is absent is left open. */
interface Subject extends TimeFlags {
  user: string;
  request?: StoredRequest;
  /** The clusters that must have a log. */
  places: string[];
  paths: Map<string, string[]>;
  session: ReviewSession | undefined;
}

export async function activity(name: string | undefined, flags: ActivityFlags): Promise<number> {
  const asked = await (name === undefined ? ofUser(flags) : ofRequest(name, flags));
  const { user, request, since, until, places, paths, session } = asked;
  // A status has whole seconds, and the access may have lasted to the end of its last one.
  const [from, to] = [since ?? 0, (until ?? Number.POSITIVE_INFINITY) + (request ? SECOND - 1 : 0)];
  const logs = await readLogs(paths, flags, (cluster) => {
    const member = session?.members?.readings.get(cluster);
    const isOnlyRequest = request && session && onlyRequestTest(request, session.survey, cluster, member);
    return new ClusterActivity({ user, from, to, cluster, member, isOnlyRequest });
  });
  const gaps = places.flatMap((place) => [
    ...gapsIn(place, logs.get(place), asked),
    ...otherNamesIn(place, logs.get(place), user),
  ]);
  for (const gap of gaps) warn(gap);

  const recorded = [...logs.values()].flatMap((log) => [...log.recorded]).sort((left, right) => left.at - right.at);
  const those = (wanted: Recorded['kind']): Action[] =>
    recorded.flatMap(({ kind, action }) => (kind === wanted ? action : []));
  const reads = those('reads');
  const summaries = [...logs].map(([place, { coverage }]) => coverage.summary(place));
  const [start, end] = [since, until].map((time) => (time === undefined ? undefined : formatTime(time)));
  const outlastingBindings = request && statusOf(request).outlastingBindings;
  if (flags.output === 'json') {
    printJson({
      request: request && qualifiedName(request.metadata),
      user,
      since: start,
      until: end,
      clusters: places,
      complete: gaps.length === 0,
      ...Object.fromEntries(ACTION_KINDS.map((kind) => [kind, those(kind)])),
      reads: {
        count: reads.length,
        onlyRequest: request && countOnlyRequest(reads),
        byResource: countByResource(reads),
      },
      outlastingBindings,
      logs: summaries,
      warnings: [...(session?.limits.warnings ?? []), ...gaps],
    });
    return 0;
  }
  const under = request ? `, under AccessRequest ${request.metadata.name}` : '';
  const time = `from ${start ?? 'the start of the log'} to ${end ?? 'the end of the log'}`;
  const nothing = `The logs show no request of this user${gaps[0] ? ', but they do not cover all of that' : ''}.`;
  const isMarked = recorded.some(({ action }) => action.onlyRequest);
  printLines([
    printable(`${user} on ${listNames(places)}, ${time}${under}:`),
    '',
    ...ACTION_KINDS.flatMap((kind) => sectionOf(kind, those(kind), flags.all === true, places.length > 1)),
    ...(recorded.length > 0 ? [describeReads(reads)] : [nothing]),
    ...(outlastingBindings
      ? [printable(`When the request ended, ${describeOutlasting(outlastingBindings, user)}.`)]
      : []),
    '',
    ...(isMarked ? [`* Only the request allowed this. ${session?.limits.coverage}`] : []),
    ...summaries.map(describeLog),
    NEEDS_EVERY_LOG,
  ]);
  return 0;
}

async function ofUser(flags: ActivityFlags): Promise<Subject> {
  const { user, since, until, auditLog = [] } = flags;
  if (user === undefined) throw new InputError('name an AccessRequest, or give --user');
  demandOrder(flags);
  // Only a member that is read adds to the answer, so without one no hub is needed.
  const session = readsMembers(flags) ? await ReviewSession.open(flags) : undefined;
  const read = session?.survey.places ?? [];
  const isRead = (name: string): boolean => read.some((place) => namesOf(place).includes(name));
  const others = auditLog.flatMap(({ cluster }) => (isRead(cluster) ? [] : cluster));
  const paths = pathsByPlace(flags, [...new Set([...read, ...others])], 'that was read');
  return { user, since, until, places: [...paths.keys()], paths, session };
}

async function ofRequest(named: string, flags: ActivityFlags): Promise<Subject> {
  if (flags.user !== undefined || flags.since !== undefined || flags.until !== undefined)
    throw new InputError(
      'a request says whose activity to list, and for what time; leave out --user, --since and --until',
    );
  const [prefix, name] = splitQualifiedName(named);
  const organization = prefix || flags.organization || flags.namespace;
  const session = await ReviewSession.open(
    { ...flags, organization, needsHub: true },
    { isAboutOrganization: !flags.from && !flags.kustomize },
  );
  const all = [...listOf(session.survey.state, TYPES.AccessRequest)];
  const [request, other] = all.filter(({ metadata }) => metadata.name === name);
  if (other) throw new InputError(`several organizations have an AccessRequest ${quote(name)}; choose with -n`);
  if (!request) {
    const names = all.map(({ metadata }) => metadata.name);
    const where = session.source?.scope ? ` in ${quote(session.source.scope.organization)}` : '';
    throw new InputError(`there is no AccessRequest ${quote(name)}${where}${didYouMean(suggest(name, names))}`);
  }
  const { startedAt, revokedAt, phase = 'new' } = statusOf(request);
  if (startedAt === undefined)
    throw new InputError(`AccessRequest ${name} is ${phase} and has never started, so nothing was done under it`);
  const places = clustersOf(request).map((cluster) => `${request.metadata.namespace}/${cluster}`);
  const paths = pathsByPlace(flags, places, 'of this request');
  const [since, until] = [parseTime(startedAt), revokedAt === undefined ? undefined : parseTime(revokedAt)];
  return { user: specOf(request).terms?.username ?? '', request, since, until, places, paths, session };
}

/** A cluster that has no request of the user may know them under another prefix. */
function otherNamesIn(place: string, log: ClusterActivity | undefined, user: string): string[] {
  if (!log || log.similarNames.size === 0 || [...log.recorded].length > 0) return [];
  return [`the log of ${place} has no request of ${quote(user, 253)}${didYouMean(listNames([...log.similarNames]))}`];
}

/** What the user may have done on one cluster that its log would not show. */
function gapsIn(place: string, log: ClusterActivity | undefined, { since, until, request }: Subject): string[] {
  if (!log) return [`no log of ${place} was given, so nothing that was done there is shown`];
  const { coverage, minutes, cutShort, eventsInTime, unreadableOfUser } = log;
  // No log covers the rest of today. The clock of a log can also be ahead of ours.
  const latest = coverage.to > Date.now() + DAY ? Number.POSITIVE_INFINITY : Date.now();
  const period = { from: since ?? coverage.from, to: Math.min(until ?? coverage.to, latest) };
  const silence = minutes.isSteady ? minutes.gapIn(period) : undefined;
  const shortfall =
    coverage.shortfallIn(period)?.message ??
    (silence && describeGap(silence)) ??
    (eventsInTime === 0 ? 'the log has no event in that time' : undefined);
  const lacks = shortfall ? [] : [coverage.readsMissingIn(period), coverage.writesMissing];
  const theirs = unreadableOfUser > 0 ? `, and at least ${unreadableOfUser} of those are the user's` : '';
  const isOpen = request && until === undefined;
  return [
    shortfall,
    ...lacks.map((lack) => lack?.message),
    coverage.unreadable > 0 && `the log has ${plural(coverage.unreadable, 'line')} that cannot be read${theirs}`,
    cutShort.size > 0 &&
      `only ${describeCount(LIMITS.requestsPerActivity)} are kept of the user's ${listNames([...cutShort])}; ask about a shorter time with --user, --since and --until`,
    isOpen && `the request's access is not known to be gone, and the log ends at ${formatTime(coverage.to)}`,
  ].flatMap((gap) => (gap ? `not all of the time is covered on ${place}: ${gap}` : []));
}

const TITLES = {
  outlasting: 'What may outlast the access:',
  exec: 'Commands and connections:',
  secrets: 'Secrets that were read:',
  writes: 'Other writes:',
  refused: 'Refused:',
};
const MOST_ROWS = 100;

function sectionOf(kind: keyof typeof TITLES, actions: Action[], showsAll: boolean, showsCluster: boolean): string[] {
  if (actions.length === 0) return [];
  const shown = showsAll || kind === 'outlasting' ? actions : actions.slice(0, MOST_ROWS);
  const rows = shown.map((action) => [
    action.time,
    ...(showsCluster ? [action.cluster] : []),
    action.verb + (action.onlyRequest ? ' *' : ''),
    [action.resource, action.name].filter(Boolean).join(' '),
    action.namespace ?? '-',
    remarksOn(action, kind).join('; '),
  ]);
  return [
    TITLES[kind],
    ...table(['TIME', ...(showsCluster ? ['CLUSTER'] : []), 'VERB', 'OBJECT', 'NAMESPACE', 'NOTE'], rows),
    ...(shown.length < actions.length ? [`and ${actions.length - shown.length} more, which --all shows`] : []),
    '',
  ];
}

function remarksOn(
  { command, as, by, failed, mayHaveHappened, status, dryRun, stillThere }: Action,
  kind: string,
): string[] {
  const presence = stillThere === undefined ? 'not known to be gone' : stillThere ? 'still there' : 'gone';
  return [
    command?.map(shellWord).join(' '),
    kind === 'outlasting' && presence,
    as && `as ${as}`,
    by && `impersonated by ${by}`,
    dryRun && 'dry run',
    failed && kind !== 'refused' && `failed${status ? ` with ${status}` : ''}`,
    mayHaveHappened && ['outlasting', 'writes'].includes(kind) && 'may have happened all the same',
  ].filter((remark): remark is string => Boolean(remark));
}

const countOnlyRequest = (actions: Action[]): number => actions.filter(({ onlyRequest }) => onlyRequest).length;

/** The most frequent first. */
function countByResource(actions: Action[]): { resource: string; count: number }[] {
  const counts = new Map<string, number>();
  for (const { resource } of actions) counts.set(resource, (counts.get(resource) ?? 0) + 1);
  return [...counts].map(([resource, count]) => ({ resource, count })).sort((left, right) => right.count - left.count);
}

function describeReads(reads: Action[]): string {
  const marked = countOnlyRequest(reads);
  const resources = countByResource(reads).flatMap(({ resource }) => (resource.startsWith('/') ? [] : resource));
  const of = resources[0] ? `, such as of ${listNames(resources, 5)}` : '';
  return `${plural(reads.length, 'other read')}${of}.${marked > 0 ? ` Only the request allowed ${marked} of them.` : ''}`;
}
