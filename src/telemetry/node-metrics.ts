import { collectDefaultMetrics, type Gauge, type Registry } from 'prom-client';

/** prom-client's period for sampling the event loop's delay, in milliseconds. Its figures include that period. */
export const USUAL_SAMPLING = 10;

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
