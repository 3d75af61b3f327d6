import { NO_FLEET_CONFIG } from '../../domain/inventory/fleet-config.js';
import { qualifiedName, splitQualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf, type State } from '../../domain/kubernetes/state.js';
import { HUB, type MemberGap, type Origin } from '../../domain/review/entry.js';
import type { MemberReading } from '../../domain/review/members.js';
import { type Survey, surveyOf } from '../../domain/review/survey.js';
import { didYouMean, type Warning } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { compareText, listNames, plural, quote, suggest } from '../../domain/values/text.js';
import { readSource, type Source, type SourceFlags, WarningLog } from '../sources.js';
import { showProgress } from '../terminal.js';

export interface ReviewFlags extends SourceFlags {
  members?: boolean;
  fleetConfig?: string;
  builtIn?: boolean;
  cluster?: string[];
}

/** The part of every JSON answer that says how far it can be trusted. */
interface Limits {
  warnings: string[];
  coverage: string;
  /** With `--members`. */
  members?: { read: string[]; gaps: MemberGap[]; folded: number };
}

/** One question about access: what was read for it, and what the answer has to admit. */
export class ReviewSession {
  readonly #folded = { count: 0, subjects: new Set<string>() };

  private constructor(
    private readonly flags: ReviewFlags,
    readonly source: Source,
    readonly survey: Survey,
    private readonly members: ReadonlyMap<string, MemberReading> | undefined,
    readonly warnings: WarningLog,
  ) {}

  static async open(flags: ReviewFlags): Promise<ReviewSession> {
    if (!flags.members && (flags.fleetConfig !== undefined || flags.builtIn))
      throw new InputError(`${flags.builtIn ? '--built-in' : '--fleet-config'} needs --members`);
    // That module also loads the servers, which would slow the start of every other question.
    const fleet = flags.fleetConfig
      ? (await import('../process.js')).loadFleetConfig(flags.fleetConfig)
      : NO_FLEET_CONFIG;
    const warnings = new WarningLog();
    const source = await readSource(flags, warnings);
    const { state, hub } = source;
    const includes = (place: string): boolean => flags.cluster?.some((name) => namesOf(place).includes(name)) ?? true;
    const clusters = [...listOf(state, TYPES.Cluster)].filter(({ metadata }) => includes(qualifiedName(metadata)));
    const members =
      flags.members && hub
        ? await (await import('./read-members.js')).readMembers(hub, clusters, fleet, (done) =>
            showProgress(`Reading ${plural(clusters.length, 'member')}`, done, clusters.length),
          )
        : undefined;
    const options = { now: Date.now(), at: flags.at, isLive: hub !== undefined, progress: showProgress };
    const survey = surveyOf(state, { ...options, members, includes: flags.cluster && includes });
    for (const warning of [...survey.warnings, ...unknownNames(flags.cluster ?? [], state)]) warnings.add(warning);
    return new ReviewSession(flags, source, survey, members, warnings);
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
    const warnings = this.warnings.all.map(({ message }) => message);
    if (!this.members)
      return {
        warnings,
        coverage: 'This covers the RBAC that Rolegate manages. Other RBAC on a cluster may grant more.',
      };
    const { gaps } = this.survey;
    const read = [...this.members].flatMap(([cluster, { gap }]) => (gap ? [] : cluster)).sort(compareText);
    const named = (how: MemberGap['read'], lead: string): string => {
      const clusters = gaps.filter((gap) => gap.read === how).map(({ cluster }) => cluster);
      return clusters.length > 0 ? ` ${lead}: ${listNames(clusters, clusters.length)}.` : '';
    };
    const whole = `This covers all RBAC on ${read.length} of ${plural(this.members.size, 'member')}, and on the hub what Rolegate manages.`;
    const coverage = `${whole}${named('partly', 'Partly read')}${named('not', 'Not read')}`;
    return { warnings, coverage, members: { read, gaps, folded: this.#folded.count } };
  }

  get footer(): string[] {
    const { count, subjects } = this.#folded;
    const names = listNames([...subjects].sort(compareText), 4);
    const folding = `Kubernetes' own holders are folded away (${names}); --built-in shows them.`;
    return [...(count > 0 ? [folding] : []), this.limits.coverage];
  }
}

/** `--cluster` takes a Cluster's name with or without its organization. */
const namesOf = (place: string): string[] => [splitQualifiedName(place)[1], place];

function unknownNames(asked: string[], state: State): Warning[] {
  const known = [HUB, ...[...listOf(state, TYPES.Cluster)].flatMap(({ metadata }) => namesOf(qualifiedName(metadata)))];
  return asked
    .filter((name) => !known.includes(name))
    .map((name) => ({
      cause: 'unknown-name',
      message: `there is no Cluster ${quote(name)}${didYouMean(suggest(name, known))}`,
    }));
}
