import { expect, it } from 'vitest';
import { playHistory } from './simulation/history.js';
import { Referee } from './simulation/referee.js';

const RUNS = Number(process.env.HISTORY_RUNS ?? 150);
const FIRST = Number(process.env.FIRST_HISTORY ?? 1);

it(`the controllers keep their invariants in ${RUNS} seeded histories of a fleet`, async () => {
  for (let seed = FIRST; seed < FIRST + RUNS; seed++) expect(await playHistory(seed), `seed ${seed}`).toBeUndefined();
  for (const [check, count] of Object.entries(Referee.judged)) expect(count, check).toBeGreaterThan(RUNS / 4);
}, 0);
