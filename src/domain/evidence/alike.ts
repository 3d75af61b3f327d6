import { subjectKey } from '../rbac/subject.js';
import { getOrInsert } from '../values/collections.js';
import { type AuditEvent, type Identity, pathOf } from './event.js';
import { bindingInReason, type HoldingIndex, keysOf, unrecordedGroups } from './replay.js';

// Replaying an event takes several times as long as parsing it, and most events differ only in what no grant looks at.
// So events that are alike are replayed once. Their parts are looked up one by one, since joining them is slow too.

type Branch = Map<unknown, Branch>;

/** What a replay has found, and the time of the latest event that it holds for. */
export interface Replayed<Result> {
  results: Result[];
  at: number;
}

/** The events of the same subjects for which the authorizer gave the same reason. */
interface SameReason<Result> {
  holdsSomethingIn(namespace: string): boolean;
  byNamespace: Map<string | boolean, Map<Branch, Replayed<Result>>>;
}

/** The events of users whose name and groups stand for the same subjects of bindings. */
interface SameSubjects<Result> {
  keys: string[];
  byReason: Map<string, SameReason<Result>>;
}

/** Takes events that have no impersonation and no body that matters. */
export class AlikeEvents<Result> {
  readonly replayed: Replayed<Result>[] = [];
  /** How many things are kept. Clients choose what they ask for, so whoever adds events must set a limit. */
  size = 0;
  readonly #users = new Map<string, { groups: Identity['groups']; subjects: SameSubjects<Result> }>();
  readonly #bySubjects = new Map<string, SameSubjects<Result>>();
  readonly #requests: Branch = new Map();

  /** `listedNames` are the names of objects that any rule lists. */
  constructor(
    private readonly held: Pick<HoldingIndex<never>, 'has' | 'namespaceTest'>,
    private readonly listedNames: ReadonlySet<string>,
    private readonly replay: (event: AuditEvent) => Result[],
  ) {}

  add(event: AuditEvent): void {
    const { holdsSomethingIn, byNamespace } = this.#sameReasonAs(event);
    const namespace = event.target?.namespace ?? '';
    const byRequest = getOrInsert(byNamespace, holdsSomethingIn(namespace) ? namespace : namespace !== '', newMap);
    const request = this.#requestOf(event);
    const earlier = byRequest.get(request);
    if (earlier) earlier.at = Math.max(earlier.at, event.at);
    else {
      const replayed = { results: this.replay(event), at: event.at };
      byRequest.set(request, replayed);
      this.replayed.push(replayed);
      this.size += 1 + replayed.results.length;
    }
  }

  #sameReasonAs({ user, reason }: AuditEvent): SameReason<Result> {
    const { keys, byReason } = this.#subjectsOf(user);
    return getOrInsert(byReason, reason, () => {
      const named = bindingInReason(reason);
      this.size += BRANCH_SIZE;
      const holdsSomethingIn = this.held.namespaceTest(named ? [...keys, subjectKey(named.subject)] : keys);
      return { holdsSomethingIn, byNamespace: new Map() };
    });
  }

  #subjectsOf(user: Identity): SameSubjects<Result> {
    const { name, groups } = user;
    const known = this.#users.get(name);
    if (known && known.groups?.length === groups?.length && !groups?.some((one, at) => one !== known.groups?.[at]))
      return known.subjects;
    const keys = [...keysOf(user), ...unrecordedGroups(user)].filter((key) => this.held.has(key));
    const id = JSON.stringify([keys, groups?.includes('system:masters')]);
    const subjects = getOrInsert(this.#bySubjects, id, () => ({ keys, byReason: new Map() }));
    this.#users.set(name, { groups, subjects });
    this.size += BRANCH_SIZE + (groups?.length ?? 0);
    return subjects;
  }

  /** The same object for all events that ask for the same, with the same outcome. */
  #requestOf({ verb, target, uri, decision, status }: AuditEvent): Branch {
    const outcome = this.#step(this.#step(this.#step(this.#requests, decision), status), verb);
    if (!target) return this.#step(this.#step(outcome, undefined), pathOf(uri));
    const { group, resource, subresource, name } = target;
    const type = this.#step(this.#step(this.#step(outcome, group), resource), subresource);
    return this.#step(type, this.listedNames.has(name) ? name : name !== '');
  }

  #step(from: Branch, part: unknown): Branch {
    const next = from.get(part);
    if (next) return next;
    this.size += BRANCH_SIZE;
    return getOrInsert(from, part, newMap);
  }
}

/** A Map takes about as much memory as this many results. */
const BRANCH_SIZE = 4;

const newMap = <Key, Value>(): Map<Key, Value> => new Map();
