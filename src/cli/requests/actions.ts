import { createInterface } from 'node:readline/promises';
import { inspectTeamRole } from '../../domain/greenhouse/team-role.js';
import { isObjectName } from '../../domain/kubernetes/names.js';
import type { DeepReadonly, KubeObject } from '../../domain/kubernetes/object.js';
import { REQUEST_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { readyCondition } from '../../domain/kubernetes/status.js';
import { describeRules } from '../../domain/rbac/evaluation.js';
import { whyNotToApprove } from '../../domain/requests/admission.js';
import { clustersOf } from '../../domain/requests/bindings.js';
import { describeApprovals, type Offer, offersTo } from '../../domain/requests/coverage.js';
import { createdAt, type DecisionVerdict, isFinal } from '../../domain/requests/phase.js';
import { isSettled } from '../../domain/requests/record.js';
import { type RequestStatus, type StoredRequest, specOf, statusOf } from '../../domain/requests/request.js';
import { InputError } from '../../domain/values/fault.js';
import { clip, listNames, messageOf, printable, quote } from '../../domain/values/text.js';
import { hasStatus, isUnanswered } from '../../kube/api-error.js';
import { sleep } from '../../kube/timing.js';
import { OrganizationClient, type OrganizationFlags, REFUSED } from '../organization-client.js';
import { printJson, printLines, table } from '../terminal.js';

/** A request as the commands' JSON has it. `phase` is absent until the controller has seen it. */
interface Summary
  extends Omit<DeepReadonly<RequestStatus>, 'conditions' | 'observedGeneration' | 'reason' | 'unannounced'> {
  name: string;
  requester: string | undefined;
  policy: string | undefined;
  role: string | undefined;
  clusters: string[];
  namespaces: readonly string[];
  duration: string | undefined;
  reason: string | undefined;
  ready: boolean;
  /** What `Ready` says about the access. */
  access: string | undefined;
}

function summarizeRequest(request: StoredRequest): Summary {
  const { requester, policy, terms, namespaces = [], duration, reason } = specOf(request);
  const { conditions: _conditions, observedGeneration: _generation, unannounced: _, ...status } = statusOf(request);
  const ready = readyCondition(request);
  return {
    ...status,
    name: request.metadata.name,
    requester: requester?.name,
    policy,
    role: terms?.teamRoleRef,
    clusters: clustersOf(request),
    namespaces,
    duration,
    reason,
    ready: ready?.status === 'True',
    access: ready?.message,
  };
}

function describePhase({ phase, message, access }: Summary): string {
  if (phase === undefined) return 'Rolegate has not looked at it yet';
  return `${phase}: ${message}${access === message ? '' : `. ${access}`}`;
}

interface WaitFlags extends OrganizationFlags {
  wait?: boolean;
  timeout?: number;
}

/** What `--wait` waits for. It gives true when that is reached, false when it never will be, and `undefined` until then. */
type Goal = (request: StoredRequest) => boolean | undefined;

const GRANTED: Goal = (request) =>
  isFinal(statusOf(request).phase) ? false : readyCondition(request)?.status === 'True' || undefined;

const GONE: Goal = (request) => {
  const { startedAt, revokedAt } = statusOf(request);
  return isSettled(request) ? startedAt === undefined || revokedAt !== undefined : undefined;
};

const [FIRST_POLL, LONGEST_POLL] = [50, 1000];

/** Waits if the flags say so, prints the request as it then is, and returns the exit status. */
async function conclude(
  hub: OrganizationClient,
  request: StoredRequest,
  goal: Goal,
  flags: WaitFlags,
): Promise<number> {
  const { latest, isReached } = flags.wait
    ? await follow(hub, request, goal, flags)
    : { latest: request, isReached: true };
  if (flags.output === 'json') printJson(summarizeRequest(latest));
  return isReached ? 0 : REFUSED;
}

async function follow(
  hub: OrganizationClient,
  request: StoredRequest,
  goal: Goal,
  { timeout = Number.POSITIVE_INFINITY, output }: WaitFlags,
): Promise<{ latest: StoredRequest; isReached: boolean }> {
  const deadline = Date.now() + timeout;
  let [latest, shown] = [request, ''];
  const show = (line: string): void => {
    if (line === shown) return;
    shown = line;
    if (output === 'json') process.stderr.write(`${printable(line)}\n`);
    else printLines([printable(line)]);
  };
  for (let pause = FIRST_POLL; ; pause = Math.min(pause * 1.5, LONGEST_POLL)) {
    await sleep(pause);
    try {
      const found = await hub.get(TYPES.AccessRequest, request.metadata.name);
      if (!found || found.metadata.uid !== request.metadata.uid) {
        show('The request was deleted');
        return { latest, isReached: false };
      }
      latest = found;
      show(describePhase(summarizeRequest(latest)));
      const isReached = goal(latest);
      if (isReached !== undefined) return { latest, isReached };
    } catch (error) {
      if (!isUnanswered(error) && !hasStatus(error, 429, 500)) throw error;
      show(`Cannot reach the hub, and still trying: ${messageOf(error)}`);
    }
    if (Date.now() >= deadline) {
      show('Gave up waiting, which changes nothing about the request');
      return { latest, isReached: false };
    }
  }
}

interface AskFlags extends WaitFlags {
  cluster: string[];
  inNamespace?: string[];
  for: string;
  reason: string;
}

export function ask(policy: string, flags: AskFlags): Promise<number> {
  return OrganizationClient.open(flags, TYPES.AccessRequest, async (hub) => {
    const spec = {
      policy,
      clusters: flags.cluster,
      namespaces: flags.inNamespace,
      duration: flags.for,
      reason: flags.reason,
    };
    const request = await hub.create(TYPES.AccessRequest, isObjectName(policy) ? policy : 'request', spec);
    if (flags.output === 'text') printLines([`Created AccessRequest ${request.metadata.name} in ${hub.organization}.`]);
    return conclude(hub, request, GRANTED, flags);
  });
}

interface DecideFlags extends WaitFlags {
  comment?: string;
  yes?: boolean;
}

const DONE = { approve: 'Approved', deny: 'Denied', end: 'Ended' };

export function decide(verdict: DecisionVerdict, name: string, flags: DecideFlags): Promise<number> {
  return OrganizationClient.open(flags, TYPES.AccessRequest, async (hub) => {
    const request = await hub.get(TYPES.AccessRequest, name);
    if (!request)
      throw new InputError(
        `there is no AccessRequest ${quote(name)} in ${quote(hub.organization)}; see "rolegate requests"`,
      );
    if (verdict === 'approve') {
      const stream = flags.output === 'json' ? process.stderr : process.stdout;
      stream.write(`${(await describeGrant(hub, request)).map(printable).join('\n')}\n`);
      if (process.stdin.isTTY && !flags.yes && !(await confirms())) return REFUSED;
    }
    // With the UID, the decision is about the request that was shown, and not about a later one of its name.
    const spec = { request: name, requestUID: request.metadata.uid, verdict, comment: flags.comment };
    await hub.create(TYPES.AccessDecision, `${verdict}-${name}`, spec);
    if (flags.output === 'text') printLines([`${DONE[verdict]} AccessRequest ${name}.`]);
    return conclude(hub, request, verdict === 'approve' ? GRANTED : GONE, flags);
  });
}

async function describeGrant(hub: OrganizationClient, request: StoredRequest): Promise<string[]> {
  const summary = summarizeRequest(request);
  const { requester, role = '', policy, clusters, namespaces, duration, reason } = summary;
  const { username } = specOf(request).terms ?? {};
  const [first, ...rest] = await describeRole(hub, role);
  const rows = [
    ['Requester', `${requester}${username === requester ? '' : `, on the clusters ${username}`}`],
    ['Role', `${role}, under the policy ${policy}`],
    ['Allows', first],
    ...rest.map((line) => ['', line]),
    ['Clusters', clusters.join(', ')],
    ['Namespaces', namespaces.length > 0 ? namespaces.join(', ') : 'all, and the cluster itself'],
    ['Duration', `${duration}, from the last approval`],
    ['Reason', reason],
    ['Status', describePhase(summary)],
  ];
  return rows.map(([label = '', value]) => `${label.padEnd(12)}${value}`);
}

async function describeRole(hub: OrganizationClient, name: string): Promise<string[]> {
  let stored: KubeObject | undefined;
  try {
    stored = await hub.get(TYPES.TeamRole, name);
  } catch (error) {
    return [`unknown, since the TeamRole cannot be read: ${messageOf(error)}`];
  }
  if (!stored) return ['unknown, since the TeamRole does not exist yet'];
  const { rules = [], aggregationRule, clusterRoleRef } = inspectTeamRole(stored).object.spec ?? {};
  if (clusterRoleRef !== undefined) return [`whatever ClusterRole ${clusterRoleRef} allows on each cluster`];
  if (aggregationRule)
    return [`whatever it aggregates on each cluster by ${JSON.stringify(aggregationRule.clusterRoleSelectors)}`];
  const lines = describeRules(rules);
  return lines.length > 0 ? lines : ['nothing, since the TeamRole has no rules'];
}

async function confirms(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([terminal.question('Approve? [y/N] ').catch(() => ''), closed]);
  terminal.close();
  const isYes = /^y(es)?$/i.test(answer.trim());
  if (!isYes) process.stderr.write('Nothing was approved.\n');
  return isYes;
}

export function list(flags: OrganizationFlags & { all?: boolean }): Promise<number> {
  return OrganizationClient.open(flags, TYPES.AccessRequest, async (hub) => {
    const { organization } = hub;
    const [me, state] = await Promise.all([hub.whoAmI(), hub.read([...REQUEST_TYPES, TYPES.Team, TYPES.Cluster])]);
    // A request that has ended stays in the list for as long as its access may be there.
    const shown = [...listOf(state, TYPES.AccessRequest)]
      .filter((request) => flags.all || !isSettled(request))
      .sort((left, right) => createdAt(left) - createdAt(right));
    const requests = shown.map(summarizeRequest);
    const waiting = shown
      .filter((request) => whyNotToApprove(me, request, state, Date.now()) === undefined)
      .map(summarizeRequest);
    const offers = offersTo(me, organization, state);
    if (flags.output === 'json') {
      printJson({ organization, user: me.name, requests, waitingForYou: waiting.map(({ name }) => name), offers });
      return 0;
    }
    const who = printable(me.name);
    printLines([
      ...(requests.length > 0
        ? [`${flags.all ? 'Requests' : 'Open requests'} in ${organization}:`, ...requestTable(requests)]
        : [`There are no ${flags.all ? '' : 'open '}requests in ${printable(organization)}.`]),
      '',
      ...(waiting.length > 0
        ? ['Waiting for you, with "rolegate approve NAME" or "rolegate deny NAME":', ...waitingTable(waiting), '']
        : []),
      ...(offers.length > 0
        ? [`What ${who} may ask for, with "rolegate request POLICY":`, ...offerTable(offers)]
        : [`No policy in ${printable(organization)} is open to ${who}.`]),
    ]);
    return 0;
  });
}

function placeOf({ clusters, namespaces }: Pick<Summary, 'clusters'> & { namespaces: readonly string[] }): string {
  return listNames(clusters, 5) + (namespaces.length > 0 ? ` (in ${listNames(namespaces, 5)})` : '');
}

function phaseOf({ phase = 'Not seen yet', ready, startedAt, revokedAt }: Summary): string {
  if (phase === 'Active' && !ready) return 'Active, not in place';
  return isFinal(phase) && startedAt && !revokedAt ? `${phase}, not known to be gone` : phase;
}

function requestTable(requests: Summary[]): string[] {
  return table(
    ['NAME', 'REQUESTER', 'ROLE', 'CLUSTERS', 'FOR', 'PHASE', 'UNTIL'],
    requests.map((request) => {
      const { name, requester = '', role = '', duration = '', endedAt, expiresAt = '-' } = request;
      return [name, requester, role, placeOf(request), duration, phaseOf(request), endedAt ?? expiresAt];
    }),
  );
}

function waitingTable(requests: Summary[]): string[] {
  return table(
    ['NAME', 'REQUESTER', 'REASON'],
    requests.map(({ name, requester = '', reason = '' }) => [name, requester, clip(reason, 80)]),
  );
}

function offerTable(offers: Offer[]): string[] {
  return table(
    ['POLICY', 'ROLE', 'CLUSTERS', 'AT MOST', 'NEEDS'],
    offers.map((offer) => [offer.policy, offer.role, placeOf(offer), offer.maxDuration, describeApprovals(offer)]),
  );
}
