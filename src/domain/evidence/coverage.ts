import { getOrInsert } from '../values/collections.js';
import { formatTime, HOUR } from '../values/time.js';
import type { AuditEvent } from './event.js';
import { isAccessReview, opensConnection } from './replay.js';

// Which time a cluster's audit log covers. Events may come in any order, and memory grows only with the hours.

interface Span {
  from: number;
  to: number;
}

/** The first and the last time in each step, which is enough to find every gap that is longer than a step. */
export class Timeline {
  count = 0;
  from = Number.POSITIVE_INFINITY;
  to = Number.NEGATIVE_INFINITY;
  readonly #steps = new Map<number, Span>();

  constructor(private readonly step = HOUR) {}

  /** Most steps have an event, so one without is no quiet time. */
  get isSteady(): boolean {
    return this.#steps.size >= (this.to - this.from) / this.step / 2;
  }

  add(time: number): void {
    const span = getOrInsert(this.#steps, Math.floor(time / this.step), () => ({ from: time, to: time }));
    span.from = Math.min(span.from, time);
    span.to = Math.max(span.to, time);
    this.from = Math.min(this.from, time);
    this.to = Math.max(this.to, time);
    this.count++;
  }

  /** The first stretch of over a step that has no event and reaches into the period. The period's own ends count too. */
  gapIn(period: Span): Span | undefined {
    const spans = [...this.#steps.values()].sort((left, right) => left.from - right.from);
    let previous = Math.min(period.from, this.from);
    for (const { from, to } of [...spans, { from: period.to, to: period.to }]) {
      if (from - previous > this.step && from > period.from && previous < period.to)
        return { from: previous, to: from };
      previous = to;
    }
    return undefined;
  }
}

/** One cluster's log, as the commands' JSON has it. */
export interface LogSummary {
  cluster: string;
  from: string;
  to: string;
  events: number;
  unreadable: number;
  hasReads: boolean;
}

/** Why a log cannot show that something did not happen. */
export interface Shortfall {
  cause: 'no-log' | 'short-log' | 'gap' | 'no-reads' | 'no-writes';
  message: string;
}

/** With this many reads in a log, an hour without one means that they were not being logged. */
const MANY_READS = 1000;

export class LogCoverage {
  unreadable = 0;
  /** Some events have no groups, as on GKE. */
  lacksGroups = false;
  /** Other servers have asked about requests, and the log does not say about which. */
  lacksReviews = false;
  #hasWrites = false;
  readonly #events = new Timeline();
  readonly #reads = new Timeline();

  add(event: AuditEvent): void {
    const { verb, loggedAt, user, decision } = event;
    this.#events.add(loggedAt);
    // A log without reads may still have watches, and the `get` that opens an exec.
    if ((verb === 'get' || verb === 'list') && !opensConnection(event)) this.#reads.add(loggedAt);
    else if (verb !== 'watch') this.#hasWrites = true;
    if (!user.groups && decision === 'allow') this.lacksGroups = true;
    if (isAccessReview(event) && !event.requestBody && decision === 'allow') this.lacksReviews = true;
  }

  /** The time of the first event. */
  get from(): number {
    return this.#events.from;
  }

  /** The time of the last event. */
  get to(): number {
    return this.#events.to;
  }

  summary(cluster: string): LogSummary {
    const { from, to, count: events } = this.#events;
    const hasReads = this.#reads.count > 0;
    return { cluster, from: formatTime(from), to: formatTime(to), events, unreadable: this.unreadable, hasReads };
  }

  shortfallIn(period: Span): Shortfall | undefined {
    const { from, to } = this.#events;
    if (from > period.from) {
      const message = `the log begins at ${formatTime(from)}, and would have to begin by ${formatTime(period.from)}`;
      return { cause: 'short-log', message };
    }
    if (to < period.to) {
      const message = `the log ends at ${formatTime(to)}, and would have to go on until ${formatTime(period.to)}`;
      return { cause: 'short-log', message };
    }
    const gap = this.#events.gapIn(period);
    return gap && { cause: 'gap', message: describeGap(gap) };
  }

  readsMissingIn(period: Span): Shortfall | undefined {
    if (this.#reads.count === 0) return { cause: 'no-reads', message: 'the log has no reads' };
    const isSparse = this.#reads.count < MANY_READS && this.#reads.to >= period.from;
    const gap = isSparse ? undefined : this.#reads.gapIn(period);
    return gap && { cause: 'no-reads', message: `the log has no reads ${describeSpan(gap)}` };
  }

  /** GKE keeps writes and reads in two logs, and an export may have only one of them. */
  get writesMissing(): Shortfall | undefined {
    return this.lacksGroups && !this.#hasWrites ? { cause: 'no-writes', message: 'the log has no writes' } : undefined;
  }
}

const describeSpan = ({ from, to }: Span): string => `from ${formatTime(from)} to ${formatTime(to)}`;
export const describeGap = (gap: Span): string => `the log has no event ${describeSpan(gap)}`;
