import * as z from 'zod';
import { dig, type JsonObject } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { type Condition, conditionsSchema, type Outcome, statusConditionsSchema, withCondition } from './condition.js';
import { KEEP_UNKNOWN_FIELDS, type KubeObject } from './object.js';

/** Where `kubectl wait` and Flux look. Every kind with a status has these. */
export const STANDARD_STATUS = {
  conditions: conditionsSchema,
  observedGeneration: z
    .number()
    .optional()
    .meta({ description: 'The generation that this describes.', type: 'integer' }),
};

export function statusSchema(fields: z.ZodRawShape): z.ZodObject {
  return z
    .object({ ...STANDARD_STATUS, ...fields })
    .meta({ description: 'What the controllers found. Fields of other controllers are kept.', ...KEEP_UNKNOWN_FIELDS });
}

export const greenhouseStatusSchema = (fields: z.ZodRawShape = {}): z.ZodObject =>
  statusSchema({ statusConditions: statusConditionsSchema, ...fields });

const readStatus = readerOf(z.object({ conditions: conditionsSchema, statusConditions: statusConditionsSchema }));

/** These kinds have their conditions in Greenhouse's place too, where its tools and its CRDs expect them. */
const KEPT_TWICE = ['TeamRoleBinding', 'Team', 'Cluster', 'Organization'];

export function readyCondition({ status }: Pick<KubeObject, 'status'>): Condition | undefined {
  const { statusConditions, conditions } = readStatus(status, ignoreFaults);
  return (statusConditions?.conditions ?? conditions)?.find(({ type }) => type === 'Ready');
}

export interface StatusUpdate {
  /** The conditions to set, each to the same outcome. */
  types: string[];
  outcome: Outcome;
  now: number;
  /** Whether the installed CRD keeps a field of the status. What it prunes would be written again and again. */
  keeps(field: keyof typeof STANDARD_STATUS): boolean;
}

/** The parts of a status that differ from the stored ones. Conditions of other controllers stay. */
export function changedStatus(stored: KubeObject, { types, outcome, now, keeps }: StatusUpdate): JsonObject {
  const { generation } = stored.metadata;
  const { statusConditions, conditions = [] } = readStatus(stored.status, ignoreFaults);
  const updated = (before: Condition[]): Condition[] | undefined => {
    const after = types.reduce((list, type) => withCondition(list, type, outcome, { generation, now }), before);
    return after === before ? undefined : after;
  };
  const nested = KEPT_TWICE.includes(stored.kind ?? '') && updated(statusConditions?.conditions ?? []);
  const standard = keeps('conditions') && updated(conditions);
  const observed = dig(stored.status, 'observedGeneration');
  const isBehind = (observed !== undefined || keeps('observedGeneration')) && observed !== generation;
  return {
    ...(nested && { statusConditions: { conditions: nested } }),
    ...(standard && { conditions: standard }),
    ...(isBehind && { observedGeneration: generation }),
  };
}
