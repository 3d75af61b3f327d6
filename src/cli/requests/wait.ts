import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { readyCondition } from '../../domain/kubernetes/status.js';
import { isFinal } from '../../domain/requests/phase.js';
import { isSettled } from '../../domain/requests/record.js';
import { type StoredRequest, statusOf } from '../../domain/requests/request.js';
import { messageOf, printable } from '../../domain/values/text.js';
import { hasStatus, isUnanswered } from '../../kube/api-error.js';
import { sleep } from '../../kube/timing.js';
import { type OrganizationClient, type OrganizationFlags, REFUSED } from '../organization-client.js';
import { printJson, printLines } from '../terminal.js';
import { describePhase, summarizeRequest } from './summary.js';

export interface WaitFlags extends OrganizationFlags {
  wait?: boolean;
  timeout?: number;
}

/** What `--wait` waits for. It gives true when that is reached, false when it never will be, and `undefined` until then. */
type Goal = (request: StoredRequest) => boolean | undefined;

export const GRANTED: Goal = (request) =>
  isFinal(statusOf(request).phase) ? false : readyCondition(request)?.status === 'True' || undefined;

export const GONE: Goal = (request) => {
  const { startedAt, revokedAt, outlastingBindings } = statusOf(request);
  return isSettled(request) ? startedAt === undefined || (revokedAt !== undefined && !outlastingBindings) : undefined;
};

const [FIRST_POLL, LONGEST_POLL] = [50, 1000];

/** Waits if the flags say so, prints the request as it then is, and returns the exit status. */
export async function conclude(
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
