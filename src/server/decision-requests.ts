import * as z from 'zod';
import { ATTRIBUTES, isAction } from '../domain/openchoreo/actions.js';
import { type Hierarchy, nestingFaults } from '../domain/openchoreo/hierarchy.js';
import type { Claims, DecisionRequest } from '../domain/openchoreo/policy-index.js';
import { LIMITS } from '../domain/values/limits.js';
import { readerOf } from '../domain/values/shape.js';
import { isBlank } from '../domain/values/text.js';
import { badRequest, HttpError, readBody } from './http-error.js';

const text = z.string().optional();
const hierarchySchema = z.object({ namespace: text, project: text, component: text, resource: text });
const readHierarchy = readerOf(hierarchySchema);

const readBatch = readerOf(
  z.array(
    z.object({
      subject_context: z
        .object({ type: text, entitlement_claim: z.string(), entitlement_values: z.array(z.string()) })
        .optional(),
      resource: z.object({ type: text, id: text, hierarchy: hierarchySchema.optional() }),
      action: z.string(),
      context: z
        .object({
          resource: z.object({ environment: text, componentType: text, resourceType: text, workflow: text }).optional(),
        })
        .optional(),
    }),
  ),
);

/** `own` is the bearer token's claims, which stand in for a missing `subject_context`. */
export function readDecisionRequests(body: unknown, own: Claims | undefined): DecisionRequest[] {
  if (Array.isArray(body) && body.length > LIMITS.decisionsPerBatch) {
    throw new HttpError(413, `the batch has ${body.length} requests, past the limit of 1,000`);
  }
  return readBody(readBatch, body).map(({ subject_context: subject, resource, action, context }, index) => {
    if (!isAction(action)) badRequest(`[${index}].action`, 'must be one action, such as "component:view"');
    if (subject && isBlank(subject.entitlement_claim))
      badRequest(`[${index}].subject_context.entitlement_claim`, 'must not be blank');
    const attributes = context?.resource;
    for (const name of ATTRIBUTES) {
      if ((attributes?.[name]?.length ?? 0) <= LIMITS.attributeLength) continue;
      badRequest(`[${index}].context.resource.${name}`, `is past the limit of ${LIMITS.attributeLength} characters`);
    }
    const claims = subject ? { [subject.entitlement_claim]: subject.entitlement_values } : own;
    if (!claims) badRequest(`[${index}].subject_context`, 'is missing; give it, or send a bearer token');
    return { claims, action, hierarchy: resource.hierarchy, attributes };
  });
}

export function readProfileScope(query: unknown): Hierarchy {
  const scope = readBody(readHierarchy, query);
  for (const { level, message } of nestingFaults(scope)) badRequest(level, message);
  return scope;
}
