import { type DestinationStream, destination, type Logger, pino } from 'pino';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import { printableJson } from '../domain/values/text.js';

export type { Logger };

/** The least time between two writes of the log, in milliseconds. A write costs as much as an admission request. */
const BETWEEN_WRITES = 20;

/** Passes on a lone line at once, and lines that follow each other closely in one piece. */
function joiningLines(stream: DestinationStream): DestinationStream {
  let waiting = '';
  let timer: NodeJS.Timeout | undefined;
  const flush = (): void => {
    timer = waiting === '' ? undefined : setTimeout(flush, BETWEEN_WRITES);
    if (timer) stream.write(waiting);
    waiting = '';
  };
  // This comes before pino's own listener, which writes out what its stream holds.
  process.prependListener('exit', flush);
  return {
    write(line) {
      waiting += line;
      if (!timer) flush();
    },
  };
}

/** JSON lines on standard output. What is still buffered is written when the process exits. */
export function createLogger(level: string): Logger {
  // If nobody reads the output, lines are dropped before memory runs out.
  const stream = destination({ sync: false, maxLength: 32 * 1024 * 1024 });
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: null, formatters, hooks: { streamWrite: printableJson } }, joiningLines(stream));
}

/** prom-client's period for sampling the event loop's delay, in milliseconds. Its figures include that period. */
const USUAL_SAMPLING = 10;

/** Node's own metrics. With a longer `sampling` period, the figures stay on the usual scale, so alerts keep their limits. */
export function addNodeMetrics(registry: Registry, sampling: number): void {
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: sampling });
  if (sampling === USUAL_SAMPLING) return;
  for (const statistic of ['min', 'max', 'mean', 'p50', 'p90', 'p99']) {
    const gauge = registry.getSingleMetric(`nodejs_eventloop_lag_${statistic}_seconds`) as Gauge;
    const set = gauge.set.bind(gauge);
    gauge.set = (_labels: unknown, seconds: number = 0) =>
      set(Math.max(0, seconds - (sampling - USUAL_SAMPLING) / 1000));
  }
}

const SECONDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1, 5];

type Sampler<Label extends string> = (set: (labels: Record<Label, string>, value: number) => void) => void;

/** A gauge that is read at each scrape, so a series goes when the thing that it measures goes. */
class SampledGauge<Label extends string> {
  readonly #samplers = new Set<Sampler<Label>>();

  constructor(registry: Registry, name: string, help: string, labelNames: Label[]) {
    const gauge: Gauge<Label> = new Gauge({
      name,
      help,
      labelNames,
      registers: [registry],
      collect: () => {
        gauge.reset();
        // A reset leaves a gauge without labels at 0, which for a time would read as 1970.
        if (name.endsWith('_timestamp_seconds')) gauge.remove({});
        for (const sample of this.#samplers) sample((labels, value) => gauge.set(labels, value));
      },
    });
  }

  sample(sampler: Sampler<Label>, until?: AbortSignal): void {
    this.#samplers.add(sampler);
    until?.addEventListener('abort', () => this.#samplers.delete(sampler), { once: true });
  }
}

/** Every metric that Rolegate exports. No label takes its values from a request. */
export class Metrics {
  readonly registry = new Registry();

  readonly admissions = this.#counter('admission_decisions_total', 'Admission decisions.', [
    'route',
    'kind',
    'operation',
    'result',
  ]);
  readonly authorizations = this.#counter('authorization_decisions_total', 'Authorization decisions.', [
    'authorizer',
    'result',
  ]);
  readonly conversions = this.#counter('conversions_total', 'Conversion reviews.', ['result']);
  readonly refusals = this.#counter('refused_requests_total', 'Requests answered with an HTTP error.', ['code']);
  readonly duration = new Histogram({
    name: 'rolegate_request_duration_seconds',
    help: 'Time from a complete request to its answer.',
    labelNames: ['route'],
    buckets: SECONDS,
    registers: [this.registry],
  });
  readonly certificateExpiry = this.#gauge(
    'certificate_expiry_timestamp_seconds',
    'When the serving certificate expires.',
    [],
  );

  readonly cacheAge = this.#gauge('cache_age_seconds', 'Time since the hub last confirmed a cache.', ['resource']);
  readonly cacheReady = this.#gauge('cache_ready', '1 when a hub cache is complete and its watch works.', ['resource']);
  readonly leader = this.#gauge('leader', '1 on the replica that reconciles.', []);
  readonly queueDepth = this.#gauge('queue_depth', 'Keys that wait or are being worked on.', ['queue']);
  readonly reachable = this.#gauge('cluster_reachable', '1 when a Cluster answers.', ['organization', 'cluster']);
  readonly inventoryReadable = this.#gauge('inventory_readable', '1 when an inventory of clusters can be read.', [
    'inventory',
  ]);
  readonly failedRevocations = this.#gauge(
    'failed_revocations',
    'Bindings whose withdrawn access could not be removed from a Cluster.',
    ['organization', 'cluster'],
  );
  readonly violations = this.#gauge('guardrail_violations', 'Violations of a Guardrail on a Cluster.', [
    'guardrail',
    'organization',
    'cluster',
  ]);
  readonly partlyChecked = this.#gauge(
    'guardrail_partly_checked',
    '1 when a Cluster under a Guardrail cannot be checked in full.',
    ['organization', 'cluster'],
  );
  readonly writes = this.#counter('writes_total', 'Successful writes of the controllers.', ['target', 'kind', 'verb']);
  readonly errors = this.#counter('reconcile_errors_total', 'Attempts that failed and will be repeated.', ['queue']);
  readonly driftRepairs = this.#counter('drift_repairs_total', "Repairs of someone else's change to our objects.", [
    'target',
  ]);
  readonly abandoned = this.#counter(
    'abandoned_clusters_total',
    'Clusters let go while they may still hold grants.',
    [],
  );

  readonly openRequests = this.#gauge('access_requests', 'AccessRequests that are Pending or Active.', [
    'organization',
    'phase',
  ]);
  readonly requestChanges = this.#counter('access_request_changes_total', 'AccessRequests that entered a phase.', [
    'phase',
  ]);
  readonly notifications = this.#counter('notifications_total', 'Posts to --notify-url.', ['result']);

  constructor(eventLoopSampling = USUAL_SAMPLING) {
    addNodeMetrics(this.registry, eventLoopSampling);
  }

  #counter<Label extends string>(name: string, help: string, labelNames: Label[]): Counter<Label> {
    return new Counter({ name: `rolegate_${name}`, help, labelNames, registers: [this.registry] });
  }

  #gauge<Label extends string>(name: string, help: string, labelNames: Label[]): SampledGauge<Label> {
    return new SampledGauge(this.registry, `rolegate_${name}`, help, labelNames);
  }
}

export interface Telemetry {
  log: Logger;
  metrics: Metrics;
}
