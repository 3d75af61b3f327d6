import { createInterface } from 'node:readline/promises';
import { inspectTeamRole } from '../../domain/greenhouse/team-role.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { accessesOf, describeAccesses } from '../../domain/rbac/evaluation.js';
import type { DecisionVerdict } from '../../domain/requests/decision.js';
import { specOf } from '../../domain/requests/request.js';
import { InputError } from '../../domain/values/input-error.js';
import { messageOf, printable, quote } from '../../domain/values/text.js';
import { printLines } from '../terminal.js';
import { REFUSED, RequestClient } from './desk.js';
import { describePhase, summarizeRequest } from './summary.js';
import { conclude, GONE, GRANTED, type WaitFlags } from './wait.js';

export interface DecideFlags extends WaitFlags {
  comment?: string;
  yes?: boolean;
}

const DONE = { approve: 'Approved', deny: 'Denied', end: 'Ended' };

export function decide(verdict: DecisionVerdict, name: string, flags: DecideFlags): Promise<number> {
  return RequestClient.open(flags, async (desk) => {
    const request = await desk.get(TYPES.AccessRequest, name);
    if (!request)
      throw new InputError(
        `there is no AccessRequest ${quote(name)} in ${quote(desk.organization)}; see "rolegate requests"`,
      );
    if (verdict === 'approve') {
      const stream = flags.output === 'json' ? process.stderr : process.stdout;
      stream.write(`${(await describeGrant(desk, request)).map(printable).join('\n')}\n`);
      if (process.stdin.isTTY && !flags.yes && !(await confirms())) return REFUSED;
    }
    // With the UID, the decision is about the request that was shown, and not about a later one of its name.
    const spec = { request: name, requestUID: request.metadata.uid, verdict, comment: flags.comment };
    await desk.create(TYPES.AccessDecision, `${verdict}-${name}`, spec);
    if (flags.output === 'text') printLines([`${DONE[verdict]} AccessRequest ${name}.`]);
    return conclude(desk, request, verdict === 'approve' ? GRANTED : GONE, flags);
  });
}

async function describeGrant(desk: RequestClient, request: KubeObject): Promise<string[]> {
  const summary = summarizeRequest(request);
  const { requester, role = '', policy, clusters, namespaces, duration, reason } = summary;
  const { username } = specOf(request).terms ?? {};
  const [first, ...rest] = await describeRole(desk, role);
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

async function describeRole(desk: RequestClient, name: string): Promise<string[]> {
  let stored: KubeObject | undefined;
  try {
    stored = await desk.get(TYPES.TeamRole, name);
  } catch (error) {
    return [`unknown, since the TeamRole cannot be read: ${messageOf(error)}`];
  }
  if (!stored) return ['unknown, since the TeamRole does not exist yet'];
  const { rules = [], aggregationRule } = inspectTeamRole(stored).object.spec ?? {};
  if (aggregationRule)
    return [`whatever it aggregates on each cluster by ${JSON.stringify(aggregationRule.clusterRoleSelectors)}`];
  const lines = describeAccesses(rules.flatMap((rule) => [...accessesOf(rule)]));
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
