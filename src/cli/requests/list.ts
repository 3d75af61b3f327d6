import { REQUEST_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { whyNotToApprove } from '../../domain/requests/admission.js';
import { describeApprovals, type Offer, offersTo } from '../../domain/requests/coverage.js';
import { requestRow, requestsIn } from '../../domain/requests/period.js';
import { decisionsOn, isFinal } from '../../domain/requests/phase.js';
import { isSettled } from '../../domain/requests/record.js';
import { clip, listNames, printable } from '../../domain/values/text.js';
import { csvChunks } from '../../report/csv.js';
import { demandOrder, type TimeFlags } from '../evidence/flags.js';
import { OrganizationClient, type OrganizationFlags } from '../organization-client.js';
import { type CsvFlags, printCsv, refuseStrayBom } from '../review/csv-output.js';
import { fields, table } from '../table.js';
import { printJson, printLines, warn } from '../terminal.js';
import { describeGrant, findRequest, type Summary, summarizeRequest } from './summary.js';

export function show(name: string, flags: OrganizationFlags): Promise<number> {
  return OrganizationClient.open(flags, TYPES.AccessRequest, async (hub) => {
    const [request, state] = await Promise.all([findRequest(hub, name), hub.read([TYPES.AccessDecision])]);
    const summary = { ...summarizeRequest(request), createdAt: request.metadata.creationTimestamp };
    const decisions = decisionsOn(request, state).map(({ metadata, spec }) => ({
      name: metadata.name,
      time: metadata.creationTimestamp ?? '',
      verdict: spec?.verdict ?? '',
      reviewer: spec?.reviewer?.name ?? '',
      comment: spec?.comment,
    }));
    if (flags.output === 'json') {
      printJson({ ...summary, decisions });
      return 0;
    }
    const times = Object.entries({
      Asked: summary.createdAt,
      Started: summary.startedAt,
      'In place': summary.grantedAt,
      Expires: isFinal(summary.phase) ? undefined : summary.expiresAt,
      Ended: summary.endedAt,
      Gone: summary.revokedAt,
    }).filter((entry): entry is [string, string] => entry[1] !== undefined);
    const rows = decisions.map(({ time, verdict, reviewer, comment = '' }) => [time, verdict, reviewer, comment]);
    printLines([
      ...fields([['Request', name], ...(await describeGrant(hub, request)), ...times]),
      '',
      ...(rows.length > 0 ? table(['TIME', 'VERDICT', 'BY', 'COMMENT'], rows) : ['There is no decision on it.']),
    ]);
    return 0;
  });
}

export interface ListFlags extends Omit<OrganizationFlags, 'output'>, TimeFlags, CsvFlags {
  output: 'text' | 'json' | 'csv';
  all?: boolean;
}

const COLUMNS = Object.keys(requestRow({ metadata: { name: '' } }));

export function list(flags: ListFlags): Promise<number> {
  refuseStrayBom(flags);
  demandOrder(flags);
  // A record is of no use without the requests that have ended.
  const all = flags.all || flags.output === 'csv' || (flags.since ?? flags.until) !== undefined;
  return OrganizationClient.open(flags, TYPES.AccessRequest, async (hub) => {
    const { organization } = hub;
    const types = [...REQUEST_TYPES, TYPES.Team, TYPES.Cluster];
    const [me, state] = await Promise.all([hub.whoAmI(), hub.read(types)]);
    const doubt = hub.whyNoOrganization(state, types);
    if (doubt) warn(doubt);
    // A request that has ended stays in the list for as long as its access may be there.
    const shown = requestsIn(listOf(state, TYPES.AccessRequest), flags).filter((request) => all || !isSettled(request));
    if (flags.output === 'csv') {
      const rows = shown.map((request) => Object.values(requestRow(request)));
      await printCsv(csvChunks(COLUMNS, rows), flags);
      return 0;
    }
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
        ? [`${all ? 'Requests' : 'Open requests'} in ${organization}:`, ...requestTable(requests)]
        : [
            `There are no ${all ? '' : 'open '}requests in ${printable(organization)}${(flags.since ?? flags.until) ? ' for that time' : ''}.`,
          ]),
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

function phaseOf({ phase = 'Not seen yet', ready, startedAt, revokedAt, outlastingBindings }: Summary): string {
  if (outlastingBindings) return `${phase}, but left bindings`;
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

export function offerTable(offers: Offer[]): string[] {
  return table(
    ['POLICY', 'ROLE', 'CLUSTERS', 'AT MOST', 'NEEDS'],
    offers.map((offer) => [offer.policy, offer.role, placeOf(offer), offer.maxDuration, describeApprovals(offer)]),
  );
}
