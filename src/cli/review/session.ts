import { stateOf } from '../../domain/check/apply.js';
import { qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { describeTerms, type Term, termsHold } from '../../domain/kubernetes/selector-terms.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { AcceptList } from '../../domain/review/accepting.js';
import { accessReview } from '../../domain/review/access-review.js';
import { type AccessReview, HUB, type MemberGap, type Origin, type ReviewEntry } from '../../domain/review/entry.js';
import { whollyRead } from '../../domain/review/members.js';
import { type Survey, surveyOf } from '../../domain/review/survey.js';
import { didYouMean, summarized, unreadRoleWarning, type Warning } from '../../domain/review/warnings.js';
import type { AcceptEntry } from '../../domain/risks/accept-list.js';
import { InputError } from '../../domain/values/fault.js';
import { compareText, listNames, quote, suggest } from '../../domain/values/text.js';
import type { HubNeeds } from '../hub-source.js';
import {
  demandMembers,
  type MemberFlags,
  type Members,
  readMemberSources,
  readSourceBeside,
  readsMembers,
} from '../members/sources.js';
import { notePastClock, type Source, WarningLog } from '../sources.js';
import { showProgress, warn } from '../terminal.js';
import { COVERS_MANAGED, describeCoverage, describeScope } from './coverage.js';

export interface ReviewFlags extends MemberFlags {
  builtIn?: boolean;
  cluster?: string[];
  selector?: Term[];
  accept?: string[];
}

/** The part of every JSON answer that says how far it can be trusted. */
interface Limits {
  warnings: string[];
  coverage: string;
  /** If only one was read. */
  organization?: string | undefined;
  /** If members were read. */
  members?: { read: string[]; gaps: MemberGap[]; folded: number };
}

/** One question about access: what was read for it, and what the answer has to admit. */
export class ReviewSession {
  readonly #folded = { count: 0, subjects: new Set<string>() };

  /** About `--accept`. They put no answer in doubt, so they are not among the warnings. */
  readonly acceptComplaints: string[] = [];

  private constructor(
    private readonly flags: ReviewFlags,
    /** Absent if only members were read. */
    readonly source: Source | undefined,
    readonly survey: Survey,
    readonly members: Members | undefined,
    readonly warnings: WarningLog,
    private readonly accepted: AcceptEntry[],
  ) {}

  static async open(flags: ReviewFlags, needs?: HubNeeds): Promise<ReviewSession> {
    const { cluster: asked, selector } = flags;
    if (flags.builtIn) demandMembers('--built-in', flags);
    const accepted = await readAcceptFiles(flags.accept ?? []);
    const warnings = new WarningLog();
    const source = await readSourceBeside(flags, warnings, needs);
    if (!source) notePastClock(flags, warnings);
    const state = source?.state ?? stateOf([], true, flags.reservedNamespaces);

    const isNamed = (place: string): boolean => asked?.some((name) => namesOf(place).includes(name)) ?? true;
    const hasLabels = (place: string): boolean => {
      const cluster = state.of(TYPES.Cluster)?.get(...splitQualifiedName(place));
      return !selector || (cluster !== undefined && termsHold(selector, cluster.metadata.labels));
    };
    const [clusters, ifUnknown] = [[...listOf(state, TYPES.Cluster)], 'that member is reviewed under its own name'];
    const members = readsMembers(flags)
      ? await readMemberSources(
          flags,
          source && { clusters, hub: source.hub, ifUnknown },
          (place) => isNamed(place) && hasLabels(place),
          warnings,
        )
      : undefined;
    const readings = [...(members?.readings ?? [])];
    if (!source && readings.length > 0 && readings.every(([, { objects }]) => !objects))
      throw new InputError(
        readings
          .slice(0, 3)
          .map(([place, { gap }]) => `cannot read ${place}: ${gap?.cause}`)
          .join('; '),
      );

    const survey = surveyOf(state, {
      now: Date.now(),
      at: flags.at,
      isLive: source?.hub !== undefined,
      lacksHub: !source,
      members: members?.readings,
      includes: asked && isNamed,
      selector,
      progress: showProgress,
    });
    const known = [
      ...(source ? [HUB] : []),
      ...clusters.map(({ metadata }) => qualifiedName(metadata)),
      ...[...(flags.memberContext ?? []), ...(flags.memberFiles ?? [])].map(({ cluster }) => cluster),
    ];
    for (const warning of [...survey.warnings, ...unknownNames(asked ?? [], known.flatMap(namesOf))])
      warnings.add(warning);
    if (selector && survey.places.length === 0) {
      const why = source ? '' : '; only a hub or --from knows the labels';
      warnings.add({ cause: 'unknown-name', message: `no Cluster has the labels ${describeTerms(selector)}${why}` });
    }
    return new ReviewSession(flags, source, survey, members, warnings, accepted);
  }

  /** All the access that was read, with the risks of `--accept` marked as accepted. */
  review(): AccessReview {
    const { state, places, at } = this.survey;
    const list = new AcceptList(this.accepted, at);
    const review = accessReview(this.survey, list.apply);
    const isFiltered = Boolean(this.flags.cluster ?? this.flags.selector);
    const exists = (place: string): boolean =>
      !this.source || !!state.of(TYPES.Cluster)?.get(...splitQualifiedName(place));
    this.acceptComplaints.push(...list.complaints((place) => isFiltered && exists(place) && !places.includes(place)));
    for (const complaint of this.acceptComplaints) warn(complaint);
    return review;
  }

  /** Warns of the grants whose role is unknown, unless a pending revocation or a gap says so already. */
  warnOfUnknownRoles(grants: Pick<ReviewEntry, 'source' | 'role' | 'clusters' | 'pending'>[]): void {
    const [inFiles, unread] = [new Map<string, Warning>(), new Map<string, Warning>()];
    for (const { source, role, clusters } of grants.filter(({ pending }) => !pending)) {
      const places = clusters.filter((one) => this.members?.locations.has(one));
      const message = `${source} names the role ${role}, which is not in the files of ${listNames(places)}, so it may allow anything`;
      if (places.length > 0) inFiles.set(message, { cause: 'unknown-role', message, places });
      const others = clusters.filter((one) => !this.members?.readings.get(one)?.objects);
      const warning = unreadRoleWarning(source, role, others);
      if (others.length > 0) unread.set(warning.message, warning);
    }
    const warnings = [
      ...summarized([...inFiles.values()], 'bindings name a role that is not in the files'),
      ...summarized([...unread.values()], 'grants have a ClusterRole that was not read'),
    ];
    for (const warning of warnings) this.warnings.add(warning);
  }

  /** The Clusters in question whose own RBAC nobody asked for. */
  get unaskedClusters(): string[] {
    return this.survey.places.filter((place) => place !== HUB && !this.members?.readings.has(place));
  }

  /** Whether an empty answer may not be given as "nobody". */
  get isUncertain(): boolean {
    return this.warnings.all.length > 0;
  }

  /** Leaves out the holders that Kubernetes itself sets up, and counts them for the footer. */
  fold<T extends { origin: Origin }>(items: T[], subjectsOf: (item: T) => string[]): T[] {
    if (this.flags.builtIn) return items;
    for (const subject of items.filter(({ origin }) => origin === 'kubernetes').flatMap(subjectsOf)) {
      this.#folded.count++;
      this.#folded.subjects.add(subject);
    }
    return items.filter(({ origin }) => origin !== 'kubernetes');
  }

  /** Without members everything is managed, so a table needs no column for it. */
  get managedHeading(): string[] {
    return this.members ? ['MANAGED'] : [];
  }

  managedCell({ origin }: { origin: Origin }): string[] {
    return this.members ? [{ managed: 'yes', unmanaged: 'no', kubernetes: 'no, built in' }[origin]] : [];
  }

  get limits(): Limits {
    const warnings = [...this.warnings.all.map(({ message }) => message), ...this.acceptComplaints];
    const { scope } = this.source ?? {};
    const organization = scope?.organization;
    if (!this.members) return { warnings, coverage: COVERS_MANAGED + describeScope(scope), organization };
    const { gaps } = this.survey;
    const read = whollyRead(this.members.readings);
    const coverage = describeCoverage(this.members, gaps, this.source && this.unaskedClusters) + describeScope(scope);
    return { warnings, coverage, organization, members: { read, gaps, folded: this.#folded.count } };
  }

  get footer(): string[] {
    const { count, subjects } = this.#folded;
    const names = listNames([...subjects].sort(compareText), 4);
    const folding = `Kubernetes' own holders are folded away (${names}); --built-in shows them.`;
    return [...(count > 0 ? [folding] : []), this.limits.coverage];
  }
}

/** A flag takes a Cluster's name with or without its organization. */
export const namesOf = (place: string): string[] => [splitQualifiedName(place)[1], place];

async function readAcceptFiles(paths: string[]): Promise<AcceptEntry[]> {
  if (paths.length === 0) return [];
  const { readAcceptFile } = await import('../../files/accept-file.js');
  return (await Promise.all(paths.map(readAcceptFile))).flat();
}

function unknownNames(asked: string[], known: string[]): Warning[] {
  return asked
    .filter((name) => !known.includes(name))
    .map((name) => ({
      cause: 'unknown-name',
      message: `there is no Cluster ${quote(name)}${didYouMean(suggest(name, known))}`,
    }));
}
