import { shortHash } from '../kubernetes/generated-names.js';
import type { JsonObject } from '../values/json.js';
import { clip, listNames, printable } from '../values/text.js';
import { formatTime } from '../values/time.js';
import { clustersOf } from './bindings.js';
import { OUTLASTED } from './outlasting.js';
import type { Judgement } from './phase.js';
import { type StoredRequest, specOf, statusOf } from './request.js';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
const ZERO_WIDTH_SPACE = '\u200b';

/**
 * Users' text for a chat. A code span keeps Mattermost from formatting and linking it, and the entities keep Slack from
 * reading `<!channel>`. An `@` that could start a mention is parted from its name as well.
 */
export function literal(text: string): string {
  const inert = printable(clip(text, 1000))
    .replaceAll('`', "'")
    .replace(/[&<>]/g, (char) => ENTITIES[char] ?? '')
    .replace(/(?<![\p{L}\p{N}])@|@(?=(all|channel|everyone|here)\b)/giu, `@${ZERO_WIDTH_SPACE}`);
  return `\`${inert || ' '}\``;
}

const NEWS = {
  Pending: 'waits for approval',
  Active: 'is active',
  Denied: 'was denied',
  Ended: 'has ended',
  Expired: 'has expired',
};

/** Tells one announcement of a request from its others. Bindings that outlast it may be found on one Cluster after another. */
export function announcementKey({
  phase = '',
  reason,
  message = '',
}: Partial<Record<'phase' | 'reason' | 'message', string | undefined>>): string {
  return reason === OUTLASTED ? `${OUTLASTED}-${shortHash(message, 8)}` : phase;
}

/** What `--notify-url` gets. Mattermost gives meaning to keys such as `username`, so the facts stand one level down. */
export function notificationOf(request: StoredRequest, judgement: Judgement): JsonObject {
  const { namespace: organization = '', name, uid } = request.metadata;
  const { policy, namespaces = [], duration = '', reason = '', requester, terms, extends: extended } = specOf(request);
  const { phase, message, approvals, heldSince, expiresAt, endedBy } = judgement;
  const clusters = clustersOf(request);
  const within = namespaces.length > 0 ? ` in namespace ${literal(listNames(namespaces))}` : '';
  const { outlastingBindings } = judgement.reason === OUTLASTED ? statusOf(request) : {};
  const news = judgement.reason === OUTLASTED ? 'is over, but has left access behind' : NEWS[phase];
  const text = [
    `Access request ${literal(`${organization}/${name}`)} ${news}: ${literal(message)}`,
    `${literal(requester?.name ?? '')} asked for ${literal(terms?.teamRoleRef ?? '')} on ${literal(listNames(clusters))}${within}, for ${literal(duration)}.`,
    ...(extended === undefined || heldSince === undefined
      ? []
      : [`It extends ${literal(extended)}, and the access has been held since ${formatTime(heldSince)}.`]),
    `Reason: ${literal(reason)}`,
    ...(phase === 'Pending' ? [`To decide: ${literal(`rolegate approve ${name} -n ${organization}`)}`] : []),
  ];
  return {
    // A post whose answer was lost is sent again, and a request enters each phase once.
    id: `${uid}/${announcementKey(judgement)}`,
    text: text.join('\n'),
    phase,
    request: {
      organization,
      name,
      uid,
      policy,
      role: terms?.teamRoleRef,
      requester: requester?.name,
      clusters,
      namespaces,
      duration,
      reason,
      extends: extended,
      heldSince: heldSince === undefined ? undefined : formatTime(heldSince),
      approvedBy: approvals.map((approval) => approval.name),
      expiresAt: expiresAt === undefined ? undefined : formatTime(expiresAt),
      endedBy,
      outlastingBindings,
    },
  };
}
