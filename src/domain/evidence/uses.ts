import type { Reserved } from '../kubernetes/names.js';
import { type Access, ANYTHING } from '../rbac/evaluation.js';
import { contains } from '../rbac/places.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { describeSource } from '../review/entry.js';
import type { Holding } from '../review/holdings.js';
import type { RiskId } from '../risks/catalogue.js';
import { permissionRisks } from '../risks/judge.js';
import { append, getOrInsert } from '../values/collections.js';
import { AlikeEvents } from './alike.js';
import type { AuditEvent } from './event.js';
import {
  ANY_GROUP,
  actorOf,
  bindingInReason,
  type Check,
  checksOf,
  HoldingIndex,
  isAccessReview,
  keysOf,
  type Rules,
  SYSTEM_GROUP,
  thoseThatAllow,
  unrecordedGroups,
  writesAdmissionPolicy,
  writesRbac,
} from './replay.js';

// Credits each event of one cluster's log to every grant that allows it.

/** Why a grant may have been used, although no event shows that it was. */
export type Doubt =
  NonNullable<Check['doubt']> | 'unreadable' | 'no-groups' | 'labels' | 'unread-role' | 'passed-on' | 'parameters';

/** What the log has on one subject of one binding. Times are -Infinity for what never happened. */
export interface Uses {
  holdings: Holding[];
  usedAt: number;
  doubt: { cause: Doubt; at: number } | undefined;
  /** When each risk was last used, or may have been. */
  risksAt: Partial<Record<RiskId | 'all', number>>;
}

/** One holding of one subject. */
interface Held extends Rules {
  uses: Uses;
}

/** One event's use of a grant. Without a cause for doubt, it is certain. */
interface Credit {
  uses: Uses;
  risks: (RiskId | 'all')[];
  cause: Doubt | undefined;
}

/** How much is kept about earlier events. This bounds the memory. */
const MOST_KEPT = 250_000;

const usesKey = (via: string, subject: string): string => `${via}\n${subject}`;

export class GrantUses {
  readonly #uses = new Map<string, Uses>();
  readonly #held = new HoldingIndex<Held>();
  /** The holdings whose role may allow more on the member than is known, each as if it allowed anything. */
  readonly #partlyKnown = new HoldingIndex<Held>();
  /** By the name of the binding on the member and the subject, which is how a reason names them. */
  readonly #byBinding = new Map<string, Uses[]>();
  readonly #listedNames = new Set<string>();
  #alike = this.#noEvents();

  constructor(
    holdings: Holding[],
    private readonly reserved: Reserved,
    mayAllowMore: (holding: Holding) => boolean,
  ) {
    for (const holding of holdings) {
      const { source, namespace, namespaceSelector, rules, isSettledIn, bindingName } = holding;
      const isPartlyKnown = mayAllowMore(holding);
      for (const name of rules.flatMap(({ resourceNames = [] }) => resourceNames)) this.#listedNames.add(name);
      for (const subject of holding.subjects) {
        const key = subjectKey(subject);
        const uses = getOrInsert(this.#uses, usesKey(describeSource(source), key), noUses);
        uses.holdings.push(holding);
        append(this.#byBinding, usesKey(bindingName ?? '', key), uses);
        const held = { namespace, namespaceSelector, rules, ...(isSettledIn && { isSettledIn }), uses };
        for (const under of [key, ...groupKeysOf(subject)]) {
          this.#held.add(under, held);
          if (isPartlyKnown) this.#partlyKnown.add(under, { ...held, rules: ANYTHING });
        }
      }
    }
  }

  add(event: AuditEvent): void {
    if (event.impersonated || (isAccessReview(event) && event.requestBody)) note(this.#replay(event), event.at);
    else if (event.decision !== 'forbid') this.#alike.add(event);
    if (this.#alike.size > MOST_KEPT) this.#noteAlike();
  }

  /** Takes note of a request that a damaged event shows. Its time is lost, so it may lie in any period. */
  addRemains(event: AuditEvent): void {
    const credits = this.#replay(event).map((credit): Credit => ({ ...credit, cause: 'unreadable' }));
    note(credits, Number.POSITIVE_INFINITY);
  }

  of(via: string, subject: string): Uses | undefined {
    if (this.#alike.size > 0) this.#noteAlike();
    return this.#uses.get(usesKey(via, subject));
  }

  #noEvents(): AlikeEvents<Credit> {
    return new AlikeEvents(this.#held, this.#listedNames, (event) => this.#replay(event));
  }

  #noteAlike(): void {
    for (const { results, at } of this.#alike.replayed) note(results, at);
    this.#alike = this.#noEvents();
  }

  #replay(event: AuditEvent): Credit[] {
    const credits: Credit[] = [];
    const named = bindingInReason(event.reason);
    for (const check of checksOf(event)) {
      const { identity, namespace, access } = check;
      const risks = risksOfAccess(access);
      const credit = (uses: Uses, doubt: Doubt | undefined): void =>
        void credits.push({ uses, risks, cause: check.doubt ?? doubt });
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
      if (identity.groups?.includes('system:masters')) continue;
      if (writesAdmissionPolicy(event))
        for (const { uses, rules } of this.#held.all([...keys, ...possibleKeys]))
          if (rules.some(({ verbs = [] }) => verbs.includes('get') || verbs.includes('*')))
            credits.push({ uses, risks: ['read-secrets'], cause: 'parameters' });
      if (writesRbac(event))
        for (const { uses } of this.#held.find([...keys, ...possibleKeys], namespace))
          credits.push({ uses, risks: ['all'], cause: 'passed-on' });
    }
    return credits;
  }
}

/** The groups that follow from a user's name. */
const KNOWN_BY_NAME = /^system:((un)?authenticated$|serviceaccounts(:|$))/;

/** The keys under which a group's holdings are found for an event that has no groups. */
function groupKeysOf({ kind, name = '' }: Subject): string[] {
  if (kind !== 'Group' || KNOWN_BY_NAME.test(name)) return [];
  return name.startsWith('system:') ? [ANY_GROUP, SYSTEM_GROUP] : [ANY_GROUP];
}

function noUses(): Uses {
  return { holdings: [], usedAt: Number.NEGATIVE_INFINITY, doubt: undefined, risksAt: {} };
}

function note(credits: Credit[], at: number): void {
  for (const { uses, risks, cause } of credits) {
    if (!cause) uses.usedAt = Math.max(uses.usedAt, at);
    else if (!uses.doubt || at > uses.doubt.at) uses.doubt = { cause, at };
    for (const risk of risks) uses.risksAt[risk] = Math.max(uses.risksAt[risk] ?? at, at);
  }
}

const risksByAccess = new Map<string, RiskId[]>();

/** The risks that one request makes use of, by the catalogue that judges roles. */
function risksOfAccess(access: Access): RiskId[] {
  if (access.url !== undefined) return [];
  const { verb, group = '', resource } = access;
  // A client can ask for resources of any name.
  if (risksByAccess.size >= 10_000) risksByAccess.clear();
  return getOrInsert(risksByAccess, `${verb} ${group} ${resource}`, () =>
    permissionRisks([{ verbs: [verb], apiGroups: [group], resources: [resource] }], 'cluster').map(({ id }) => id),
  );
}
