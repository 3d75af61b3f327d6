import type { Reserved } from '../kubernetes/names.js';
import { type Access, ANYTHING } from '../rbac/evaluation.js';
import { contains } from '../rbac/places.js';
import { parseServiceAccount, subjectKey } from '../rbac/subject.js';
import { describeSource } from '../review/entry.js';
import type { Holding } from '../review/holdings.js';
import type { RiskId } from '../risks/catalogue.js';
import { permissionRisks } from '../risks/judge.js';
import { append, getOrInsert } from '../values/collections.js';
import { type AuditEvent, type Identity, pathOf } from './event.js';
import {
  actorOf,
  bindingInReason,
  type Check,
  checksOf,
  HoldingIndex,
  isAccessReview,
  keysOf,
  thoseThatAllow,
  writesRbac,
} from './replay.js';

// Credits each event of one cluster's log to every grant that allows it.

/** Why a grant may have been used, although no event shows that it was. */
export type Doubt = NonNullable<Check['doubt']> | 'unreadable' | 'no-groups' | 'labels' | 'unread-role' | 'passed-on';

/** What the log has on one subject of one binding. Times are -Infinity for what never happened. */
export interface Uses {
  holdings: Holding[];
  usedAt: number;
  doubt: { cause: Doubt; at: number } | undefined;
  /** When each risk was last used, or may have been. */
  risksAt: Partial<Record<RiskId | 'all', number>>;
}

/** One holding of one subject. */
interface Held extends Pick<Holding, 'namespace' | 'namespaceSelector' | 'rules' | 'isSettledIn'> {
  uses: Uses;
}

/** Keys that stand for every group, and for those of Kubernetes itself. */
const [ANY_GROUP, SYSTEM_GROUP] = ['any group', 'system group'];
/** How many different requests wait before they are credited. This bounds the memory. */
const MOST_WAITING = 20_000;

const usesKey = (via: string, subject: string): string => `${via}\n${subject}`;

export class UseLedger {
  readonly #uses = new Map<string, Uses>();
  readonly #held = new HoldingIndex<Held>();
  /** The holdings whose role may allow more on the member than is known, each as if it allowed anything. */
  readonly #partlyKnown = new HoldingIndex<Held>();
  /** By the name of the binding on the member and the subject, which is how a reason names them. */
  readonly #byBinding = new Map<string, Uses[]>();
  readonly #listedNames = new Set<string>();
  /** A log repeats few requests very often, so each is replayed once, at its latest time. */
  readonly #waiting = new Map<string, AuditEvent>();

  constructor(
    holdings: Holding[],
    private readonly reserved: Reserved,
    mayAllowMore: (holding: Holding) => boolean,
  ) {
    for (const holding of holdings) {
      const { source, namespace, namespaceSelector, rules, isSettledIn, bindingName } = holding;
      for (const name of rules.flatMap(({ resourceNames = [] }) => resourceNames)) this.#listedNames.add(name);
      for (const subject of holding.subjects) {
        const key = subjectKey(subject);
        const uses = getOrInsert(this.#uses, usesKey(describeSource(source), key), noUses);
        uses.holdings.push(holding);
        append(this.#byBinding, usesKey(bindingName ?? '', key), uses);
        const isSystem = subject.name?.startsWith('system:') && !KNOWN_BY_NAME.test(subject.name);
        const groupKeys = subject.kind === 'Group' ? [ANY_GROUP, ...(isSystem ? [SYSTEM_GROUP] : [])] : [];
        for (const under of [key, ...(KNOWN_BY_NAME.test(subject.name ?? '') ? [] : groupKeys)]) {
          const held = { namespace, namespaceSelector, rules, ...(isSettledIn && { isSettledIn }), uses };
          this.#held.add(under, held);
          if (mayAllowMore(holding)) this.#partlyKnown.add(under, { ...held, rules: ANYTHING });
        }
      }
    }
  }

  add(event: AuditEvent): void {
    if (event.impersonated || isAccessReview(event)) this.#replay(event);
    else if (event.decision !== 'forbid') this.#wait(event);
  }

  #wait(event: AuditEvent): void {
    const { verb, target, user, decision, status, reason } = event;
    // An object's name matters only if some rule lists it.
    const name = target && this.#listedNames.has(target.name) ? target.name : '';
    const what = target
      ? `${target.group}/${target.resource}/${target.subresource}/${target.namespace}/${name}`
      : pathOf(event.uri);
    const key = `${user.name}\n${user.groups}\n${verb}\n${what}\n${decision}\n${status}\n${reason}`;
    const earlier = this.#waiting.get(key);
    if (earlier) earlier.at = Math.max(earlier.at, event.at);
    else {
      if (this.#waiting.size >= MOST_WAITING) this.#replayWaiting();
      this.#waiting.set(key, { ...event, requestBody: undefined, responseBody: undefined });
    }
  }

  /** Takes note of a request that a damaged event shows. Its time is lost, so it may lie in any period. */
  addRemains(event: AuditEvent): void {
    this.#replay({ ...event, at: Number.POSITIVE_INFINITY }, 'unreadable');
  }

  of(via: string, subject: string): Uses | undefined {
    this.#replayWaiting();
    return this.#uses.get(usesKey(via, subject));
  }

  #replayWaiting(): void {
    for (const event of this.#waiting.values()) this.#replay(event);
    this.#waiting.clear();
  }

  #replay(event: AuditEvent, overall?: Doubt): void {
    const { at } = event;
    const named = bindingInReason(event.reason);
    for (const check of checksOf(event)) {
      const { identity, namespace, access } = check;
      const risks = risksOfAccess(access);
      const credit = (uses: Uses, doubt: Doubt | undefined): void =>
        note(uses, at, risks, overall ?? check.doubt ?? doubt);
      const allowing = (index: HoldingIndex<Held>, keys: string[]): Held[] =>
        thoseThatAllow(index.find(keys, namespace), check, this.reserved);

      const namedKeys = named && identity === actorOf(event) ? [subjectKey(named.subject)] : [];
      const [keys, possibleKeys] = [[...new Set([...keysOf(identity), ...namedKeys])], unrecordedGroups(identity)];
      for (const held of allowing(this.#held, keys))
        credit(held.uses, contains(held, { namespace }, this.reserved) ? undefined : 'labels');
      for (const { uses } of allowing(this.#held, possibleKeys)) credit(uses, 'no-groups');
      for (const { uses } of allowing(this.#partlyKnown, [...keys, ...possibleKeys])) credit(uses, 'unread-role');
      if (!check.hasReason) continue;

      // The role may have been another at that time, or may be known only to the member.
      const isNamed = ({ bindingName, namespace: where }: Holding): boolean =>
        bindingName === named?.name &&
        (where === named?.namespace ||
          (!!where && contains({ namespace: where }, { namespace: named?.namespace }, [])));
      for (const uses of this.#byBinding.get(usesKey(named?.name ?? '', namedKeys[0] ?? '')) ?? [])
        if (uses.holdings.some(isNamed)) credit(uses, undefined);
      if (writesRbac(event) && !identity.groups?.includes('system:masters'))
        for (const { uses } of this.#held.find([...keys, ...possibleKeys], namespace))
          note(uses, at, ['all'], overall ?? 'passed-on');
    }
  }
}

/** The groups that follow from a user's name. */
const KNOWN_BY_NAME = /^system:((un)?authenticated$|serviceaccounts(:|$))/;

function noUses(): Uses {
  return { holdings: [], usedAt: Number.NEGATIVE_INFINITY, doubt: undefined, risksAt: {} };
}

/** Where the log has no groups, a person may be in any, and a part of Kubernetes in any of Kubernetes' own. */
function unrecordedGroups({ name, groups }: Identity): string[] {
  if (groups || parseServiceAccount(name)) return [];
  return [name.startsWith('system:') ? SYSTEM_GROUP : ANY_GROUP];
}

function note(uses: Uses, at: number, risks: (RiskId | 'all')[], cause: Doubt | undefined): void {
  if (!cause) uses.usedAt = Math.max(uses.usedAt, at);
  else if (!uses.doubt || at > uses.doubt.at) uses.doubt = { cause, at };
  for (const risk of risks) uses.risksAt[risk] = Math.max(uses.risksAt[risk] ?? at, at);
}

const risksByAccess = new Map<string, RiskId[]>();

/** The risks that one request makes use of, by the catalogue that judges roles. */
function risksOfAccess(access: Access): RiskId[] {
  if (access.url !== undefined) return [];
  const { verb, group = '', resource } = access;
  // A client can ask for resources of any name.
  if (risksByAccess.size >= MOST_WAITING) risksByAccess.clear();
  return getOrInsert(risksByAccess, `${verb} ${group} ${resource}`, () =>
    permissionRisks([{ verbs: [verb], apiGroups: [group], resources: [resource] }], 'cluster').map(({ id }) => id),
  );
}
