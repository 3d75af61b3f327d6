// Asks /validate at a steady rate, in a process of its own, so that the work of the benchmark does not delay it.
// Each message from its parent is answered with the latencies since the one before.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from './load.js';
import { timed } from './measure.js';

const PAUSE = 10;
const [port, caFile = ''] = process.argv.slice(2);
const review = readFileSync('test/fixtures/binding-role-immutable.pass.json', 'utf8');
const { send } = await open({ port: Number(port), ca: readFileSync(caFile, 'utf8') }, '/validate', review);

const latencies: number[] = [];
process.on('message', () => process.send?.(latencies.splice(0)));
process.on('disconnect', () => process.exit(0));
process.send?.([]);
for (;;) {
  latencies.push(await timed(async () => assert.match(await send(), /"allowed":true/)));
  await sleep(PAUSE);
}
