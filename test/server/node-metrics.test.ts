import { Registry } from 'prom-client';
import { expect, it } from 'vitest';
import { addNodeMetrics } from '../../src/telemetry/telemetry.js';

it('a delay of the event loop reads the same, however often it is sampled', async () => {
  const reported = async (sampling) => {
    const registry = new Registry();
    addNodeMetrics(registry, sampling);
    const gauge = registry.getSingleMetric('nodejs_eventloop_lag_p99_seconds');
    gauge.set({}, (sampling + 40) / 1000);
    return (await gauge.get()).values[0].value;
  };
  expect(await reported(200)).toBeCloseTo(await reported(10));
});
