import { expect, it } from 'vitest';
import { Referee } from './life/referee.js';
import { Run } from './life/run.js';

const RUNS = Number(process.env.LIFE_RUNS ?? 2000);

it(`${RUNS} seeded histories of a fleet keep the invariants of a Cluster's life`, () => {
  for (let seed = 1; seed <= RUNS; seed++) expect(new Run(seed).play(), `seed ${seed}`).toBeUndefined();
  for (const [check, count] of Object.entries(Referee.judged)) expect(count, check).toBeGreaterThan(RUNS / 4);
}, 0);
