import { REQUEST_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { describeApprovals, type Offer, offersTo } from '../../domain/requests/offers.js';
import { createdAt, isFinal } from '../../domain/requests/phase.js';
import { isSettled } from '../../domain/requests/record.js';
import { whyNotToApprove } from '../../domain/requests/reviewers.js';
import { clip, listNames, printable } from '../../domain/values/text.js';
import { printJson, printLines, table } from '../terminal.js';
import { type DeskFlags, RequestClient } from './desk.js';
import { type Summary, summarizeRequest } from './summary.js';

export function list(flags: DeskFlags & { all?: boolean }): Promise<number> {
  return RequestClient.open(flags, async (desk) => {
    const { organization } = desk;
    const [me, state] = await Promise.all([desk.whoAmI(), desk.read([...REQUEST_TYPES, TYPES.Team, TYPES.Cluster])]);
    // One that has ended stays in the list for as long as its access may be there.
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
