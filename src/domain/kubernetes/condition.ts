import * as z from 'zod';
import { formatTime } from '../values/time.js';

export const conditionSchema = z.object({
  type: z.string().describe('What the condition is about.'),
  status: z.string().describe('True, False or Unknown.'),
  reason: z.string().optional().describe('The cause, as one word for programs.'),
  message: z.string().optional().describe('The cause, for people.'),
  observedGeneration: z
    .number()
    .optional()
    .meta({ description: 'The generation that this describes.', type: 'integer' }),
  lastTransitionTime: z.string().optional().meta({ description: 'When the status last changed.', format: 'date-time' }),
});

export const conditionsSchema = z
  .array(conditionSchema)
  .optional()
  .meta({
    description: 'The current conditions.',
    'x-kubernetes-list-type': 'map',
    'x-kubernetes-list-map-keys': ['type'],
  });

/** Where Greenhouse's kinds keep their conditions. */
export const statusConditionsSchema = z
  .object({ conditions: conditionsSchema })
  .optional()
  .describe('Holds the conditions.');

export type Condition = z.infer<typeof conditionSchema>;

/** How a piece of work ended. */
export interface Outcome {
  ok: boolean;
  reason: string;
  message: string;
}

export function failure(reason: string, message: string): Outcome {
  return { ok: false, reason, message };
}

/**
 * The condition that records an outcome, which is `stored` itself if that already says the same.
 * Upstream's CRDs prune `observedGeneration`, so its absence is no reason to write.
 */
export function nextCondition(
  stored: Condition | undefined,
  type: string,
  { ok, reason, message }: Outcome,
  { generation, now }: { generation: number | undefined; now: number },
): Condition {
  const status = ok ? 'True' : 'False';
  const sameWords = stored?.status === status && stored.reason === reason && stored.message === message;
  if (sameWords && (stored.observedGeneration ?? generation) === generation) return stored;
  const since = stored?.status === status ? stored.lastTransitionTime : undefined;
  const lastTransitionTime = since ?? formatTime(now);
  return { type, status, reason, message, observedGeneration: generation, lastTransitionTime };
}

/** Sets one condition and keeps those of other controllers. Returns `stored` itself when nothing changes. */
export function withCondition(
  stored: Condition[],
  type: string,
  outcome: Outcome,
  at: { generation: number | undefined; now: number },
): Condition[] {
  const previous = stored.find((condition) => condition.type === type);
  const next = nextCondition(previous, type, outcome, at);
  if (next === previous) return stored;
  return previous ? stored.map((condition) => (condition === previous ? next : condition)) : [...stored, next];
}
