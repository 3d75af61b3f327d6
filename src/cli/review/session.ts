import { NO_FLEET_CONFIG } from '../../domain/inventory/fleet-config.js';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import type { MemberGap, Origin } from '../../domain/review/entry.js';
import type { MemberReading } from '../../domain/review/members.js';
import { type Survey, surveyOf } from '../../domain/review/survey.js';
import { doubtAboutCluster } from '../../domain/review/who-can.js';
import { InputError } from '../../domain/values/fault.js';
import { compareText, listNames, plural } from '../../domain/values/text.js';
import { loadFleetConfig } from '../process.js';
import { readSource, type Source, type SourceFlags } from '../sources.js';
import { showProgress, warn } from '../terminal.js';

export interface ReviewFlags extends SourceFlags {
  members?: boolean;
  fleetConfig?: string;
  builtIn?: boolean;
  cluster?: string;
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
    private readonly warnings: string[],
  ) {}

  static async open(flags: ReviewFlags): Promise<ReviewSession> {
    if (!flags.members && (flags.fleetConfig !== undefined || flags.builtIn))
      throw new InputError(`${flags.builtIn ? '--built-in' : '--fleet-config'} needs --members`);
    const fleet = flags.fleetConfig === undefined ? NO_FLEET_CONFIG : loadFleetConfig(flags.fleetConfig);
    const warnings: string[] = [];
    const onDoubt = (message: string): void => {
      warnings.push(message);
      warn(message);
    };
    const source = await readSource(flags, { onDoubt });
    const { state, hub } = source;
    const { cluster: asked } = flags;
    const includes = (place: string): boolean => !asked || place === asked || place.endsWith(`/${asked}`);
    const clusters = [...listOf(state, TYPES.Cluster)].filter(({ metadata }) => includes(qualifiedName(metadata)));
    const members =
      flags.members && hub
        ? await (await import('./read-members.js')).readMembers(hub, clusters, fleet, (done) =>
            showProgress(`Reading ${plural(clusters.length, 'member')}`, done, clusters.length),
          )
        : undefined;
    const survey = surveyOf(state, { now: Date.now(), at: flags.at, members, includes, progress: showProgress });
    for (const message of [...survey.doubts, asked && doubtAboutCluster(asked, state)]) if (message) onDoubt(message);
    return new ReviewSession(flags, source, survey, members, warnings);
  }

  doubt(message: string): void {
    this.warnings.push(message);
    warn(message);
  }

  /** Then an empty answer is not "nobody". */
  get isInDoubt(): boolean {
    return this.warnings.length > 0;
  }

  /** Leaves out what is Kubernetes' own, and remembers that it did. */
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
    const { warnings, survey } = this;
    if (!this.members)
      return {
        warnings,
        coverage: 'This covers the RBAC that Rolegate manages. Other RBAC on a cluster may grant more.',
      };
    const { gaps } = survey;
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
