import * as z from 'zod';
import { keyField, type Report } from '../values/fault.js';
import { own } from '../values/json.js';
import { quote } from '../values/text.js';
import { isLabelKey, isLabelValue, LABEL_KEY_HINT, LABEL_VALUE_HINT } from './names.js';
import type { Labels } from './object.js';

const requirementSchema = z.object({
  key: z.string().optional().describe('The label key.'),
  operator: z.string().optional().describe('In, NotIn, Exists or DoesNotExist.'),
  values: z.array(z.string()).optional().describe('At least one for In and NotIn; none for the other operators.'),
});

export const labelSelectorSchema = z
  .object({
    matchLabels: z.record(z.string(), z.string()).optional().describe('Labels that must all be present.'),
    matchExpressions: z.array(requirementSchema).optional().describe('Requirements that must all hold.'),
  })
  // Server-side apply must replace a selector whole: a merge of two selectors means something that nobody wrote.
  .meta({ 'x-kubernetes-map-type': 'atomic' });

export type LabelSelector = z.infer<typeof labelSelectorSchema>;
type Requirement = z.infer<typeof requirementSchema>;

export function isEmptySelector(selector: LabelSelector | undefined): boolean {
  return !selector?.matchExpressions?.length && Object.keys(selector?.matchLabels ?? {}).length === 0;
}

/** As in Kubernetes, an empty selector matches everything. A requirement that Kubernetes would refuse never holds. */
export function selectorMatches(selector: LabelSelector, labels: Labels | undefined): boolean {
  for (const key in selector.matchLabels) {
    if (own(labels, key) !== selector.matchLabels[key]) return false;
  }
  return selector.matchExpressions?.every((requirement) => holds(requirement, labels)) ?? true;
}

function holds({ key = '', operator, values = [] }: Requirement, labels: Labels | undefined): boolean {
  const value = own(labels, key);
  const listed = value !== undefined && values.includes(value);
  switch (operator) {
    case 'In':
      return listed;
    case 'NotIn':
      return values.length > 0 && !listed;
    case 'Exists':
      return value !== undefined;
    case 'DoesNotExist':
      return value === undefined;
    default:
      return false;
  }
}

export function checkLabels(labels: Labels | undefined, field: string, report: Report): void {
  for (const key in labels) {
    const value = labels[key] ?? '';
    if (!isLabelKey(key)) report(keyField(field, key), badKey(key), key);
    if (!isLabelValue(value)) report(keyField(field, key), badValue(value), value);
  }
}

export function checkLabelSelector(selector: LabelSelector, field: string, report: Report): void {
  checkLabels(selector.matchLabels, `${field}.matchLabels`, report);
  selector.matchExpressions?.forEach(({ key = '', operator = '', values = [] }, index) => {
    const at = `${field}.matchExpressions[${index}]`;
    if (!isLabelKey(key)) report(`${at}.key`, badKey(key), key);
    if (operator === 'In' || operator === 'NotIn') {
      if (values.length === 0) report(`${at}.values`, `the operator ${operator} needs values; list at least one`, key);
    } else if (operator === 'Exists' || operator === 'DoesNotExist') {
      if (values.length > 0) report(`${at}.values`, `the operator ${operator} takes no values; remove them`, key);
    } else {
      report(`${at}.operator`, `${quote(operator)} is not an operator; use In, NotIn, Exists or DoesNotExist`, key);
    }
    values.forEach((value, position) => {
      if (!isLabelValue(value)) report(`${at}.values[${position}]`, badValue(value), value);
    });
  });
}

function badKey(key: string): string {
  return `${quote(key)} is not a label key; ${LABEL_KEY_HINT}`;
}

function badValue(value: string): string {
  return `${quote(value)} is not a label value; ${LABEL_VALUE_HINT}`;
}
