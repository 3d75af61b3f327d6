import * as z from 'zod';
import type { Reserved } from '../kubernetes/names.js';
import { allowsNoMore } from '../rbac/diff.js';
import { accessesOf, describeAccesses, ruleCovers } from '../rbac/evaluation.js';
import { contains, describePlaces } from '../rbac/places.js';
import { type PolicyRule, policyRuleSchema, subjectSchema } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { append, getOrInsert } from '../values/collections.js';
import { compareText, listNames } from '../values/text.js';

// What came, went and changed between two answers of `access -o json`.

const text = z.string().optional();
const texts = z.array(z.string());

const rowSchema = z.object({
  subject: subjectSchema,
  teams: texts,
  who: z.string(),
  clusters: texts,
  places: z.array(z.object({ namespace: text, namespaceSelector: text })),
  where: z.string(),
  role: z.string(),
  via: z.string(),
  origin: z.string(),
  tenure: z.string(),
  expiresAt: text,
  terms: text,
  permissions: texts,
  /** An index into `ruleLists`. Absent for OpenChoreo and for unknown rules, and in the answers of earlier releases. */
  ruleList: z.number().optional(),
});

export const accessAnswerSchema = z.object({
  subject: text,
  groups: texts.optional(),
  generatedAt: text,
  access: z.array(rowSchema),
  /** The holders that Kubernetes sets up, which the answer leaves out without --built-in. */
  foldedAway: z.array(rowSchema.pick({ subject: true, via: true })).optional(),
  ruleLists: z.array(z.array(policyRuleSchema)).optional(),
  /** Every cluster that the answer is about, also where it found nothing. */
  clusters: texts.optional(),
  members: z.object({ read: texts, gaps: z.array(z.object({ cluster: z.string() })) }).optional(),
});

export type AccessAnswer = z.infer<typeof accessAnswerSchema>;
type Row = z.infer<typeof rowSchema>;

export const CHANGES = ['came', 'widened', 'changed', 'narrowed', 'went'] as const;

export interface AccessChange {
  /** `changed` if it is not known in which direction. Whatever gains something is `widened`. */
  change: (typeof CHANGES)[number];
  subject: Subject;
  who: string;
  via: string;
  role: string;
  where: string;
  clusters: string[];
  details: string[];
}

export interface Comparison {
  changes: AccessChange[];
  compared: string[];
  notCompared: { cluster: string; reason: string }[];
}

const EXTENTS = {
  whole: 'read all of its RBAC',
  managed: 'read only what Rolegate manages there',
  gap: 'could not read all of it',
  none: 'did not read it',
};

function extentsIn({ clusters, access, members }: AccessAnswer): Map<string, keyof typeof EXTENTS> {
  const known = [...(clusters ?? []), ...new Set(access.flatMap((row) => row.clusters))];
  return new Map<string, keyof typeof EXTENTS>([
    ...known.map((cluster) => [cluster, 'managed'] as const),
    ...(members?.read ?? []).map((cluster) => [cluster, 'whole'] as const),
    ...(members?.gaps ?? []).map(({ cluster }) => [cluster, 'gap'] as const),
  ]);
}

/** A row with its rules. */
type Grant = Row & { rules: PolicyRule[] | undefined };

const keyOf = ({ via, subject }: Pick<Row, 'via' | 'subject'>): string => `${via}\n${subjectKey(subject)}`;

export function compareAnswers(earlier: AccessAnswer, later: AccessAnswer, reserved: Reserved): Comparison {
  const [before, now] = [extentsIn(earlier), extentsIn(later)];
  const { compared, notCompared }: Omit<Comparison, 'changes'> = { compared: [], notCompared: [] };
  for (const cluster of [...new Set([...before.keys(), ...now.keys()])].sort(compareText)) {
    const [was = 'none', is = 'none'] = [before.get(cluster), now.get(cluster)];
    if (was === is && is !== 'gap') compared.push(cluster);
    else notCompared.push({ cluster, reason: `the earlier answer ${EXTENTS[was]}, and this one ${EXTENTS[is]}` });
  }

  const pairs = new Map<string, [Grant[], Grant[]]>();
  for (const [side, { access, ruleLists = [] }] of [earlier, later].entries()) {
    for (const row of access) {
      const grant = { ...row, rules: ruleLists[row.ruleList ?? -1] };
      getOrInsert(pairs, keyOf(row), (): [Grant[], Grant[]] => [[], []])[side]?.push(grant);
    }
  }
  const isCompared = new Set(compared);
  // A holder that Kubernetes sets up is shown only while its role allows more than Kubernetes gave it.
  const [wasFolded, isFolded] = [earlier, later].map(({ foldedAway }) => new Set(foldedAway?.map(keyOf)));
  const withFolding = (found: AccessChange): AccessChange => {
    if (found.change === 'came' && wasFolded?.has(keyOf(found)))
      return {
        ...found,
        change: 'widened',
        details: ['had only what Kubernetes sets up', ...found.details.map((line) => `now has ${line}`)],
      };
    if (found.change === 'went' && isFolded?.has(keyOf(found)))
      return { ...found, change: 'narrowed', details: ['has only what Kubernetes sets up'] };
    return found;
  };
  const changes = [...pairs.values()].flatMap(([was, is]) =>
    alikeClusters([...was, ...is], isCompared).flatMap(({ grants, clusters }) => {
      const within = (side: Grant[]): Grant[] => side.filter((grant) => grants.includes(grant));
      const found = changeBetween(within(was), within(is), reserved);
      return found ? withFolding({ ...found, clusters }) : [];
    }),
  );
  const order = ({ change }: AccessChange): number => CHANGES.indexOf(change);
  changes.sort(
    (left, right) => order(left) - order(right) || compareText(left.who, right.who) || compareText(left.via, right.via),
  );
  return { changes, compared, notCompared };
}

/** Parts the clusters by which of the grants they have, so that a large fleet is compared in few steps. */
function alikeClusters(all: Grant[], isCompared: Set<string>): { grants: Grant[]; clusters: string[] }[] {
  const indexes = new Map<string, number[]>();
  for (const [index, { clusters }] of all.entries())
    for (const cluster of clusters) if (isCompared.has(cluster)) append(indexes, cluster, index);
  const parts = new Map<string, { grants: Grant[]; clusters: string[] }>();
  for (const [cluster, some] of indexes) {
    const part = getOrInsert(parts, String(some), () => ({
      grants: some.flatMap((one) => all[one] ?? []),
      clusters: [],
    }));
    part.clusters.push(cluster);
  }
  return [...parts.values()];
}

function changeBetween(was: Grant[], is: Grant[], reserved: Reserved): Omit<AccessChange, 'clusters'> | undefined {
  const [first] = [...is, ...was];
  if (!first) return undefined;
  const { subject, who, via, role, where } = first;
  const as = (change: AccessChange['change'], details: string[]): Omit<AccessChange, 'clusters'> => {
    return { change, subject, who, via, role, where, details };
  };
  if (was.length === 0 || is.length === 0) return as(is.length > 0 ? 'came' : 'went', first.permissions);

  const [gained, lost] = [beyond(is, was, reserved), beyond(was, is, reserved)];
  const differences = (key: 'role' | 'terms' | 'where'): string[] => {
    const [from, to] = [was, is].map((side) =>
      listNames([...new Set(side.flatMap((grant) => grant[key] ?? []))].sort()),
    );
    return from === to ? [] : [`was ${from}, and is ${to}`];
  };
  // Without rules there are only the words, which show that something differs, and not in which direction.
  const words = (side: Grant[]): string[] => side.flatMap(({ permissions }) => permissions);
  const only = (side: Grant[], other: Grant[], lead: string): string[] =>
    words(side).flatMap((line) => (words(other).includes(line) ? [] : `${lead} ${line}`));
  const hasRules = [...was, ...is].every(({ rules }) => rules !== undefined);
  const isPending = (side: Grant[]): boolean => side.every(({ tenure }) => tenure === 'revocation pending');
  const others = [
    ...differences('role').map((difference) => `the role ${difference}`),
    ...differences('terms'),
    ...(first.places.length === 0 ? differences('where') : []),
    ...(hasRules ? [] : [...only(is, was, 'now has'), ...only(was, is, 'had')]),
    ...(isPending(is) === isPending(was) ? [] : [`its revocation ${isPending(is) ? 'is' : 'is no longer'} pending`]),
  ];
  const details = [...gained.map((line) => `gained ${line}`), ...lost.map((line) => `lost ${line}`), ...others];
  if (details.length === 0) return undefined;
  return as(gained[0] ? 'widened' : others[0] ? 'changed' : 'narrowed', details);
}

/** The permissions, the places and the time that some grants have, and the others do not. */
function beyond(grants: Grant[], others: Grant[], reserved: Reserved): string[] {
  const placesOf = (side: Grant[]) =>
    side.flatMap(({ places }) => places.map((place) => ({ namespace: undefined, ...place })));
  const otherPlaces = placesOf(others);
  const names = new Set(otherPlaces.flatMap((place) => (place.namespaceSelector ? [] : [place.namespace])));
  const places = placesOf(grants).filter(
    (place) => !names.has(place.namespace) && !otherPlaces.some((other) => contains(other, place, reserved)),
  );
  const [rules, otherRules] = [grants, others].map((side) => side.flatMap((grant) => grant.rules ?? []));
  const hasRules = [...grants, ...others].every((grant) => grant.rules !== undefined);
  const accesses = (hasRules && !allowsNoMore(rules, otherRules) ? (rules ?? []) : [])
    .flatMap((rule) => [...accessesOf(rule)])
    .filter((access) => !otherRules?.some((rule) => ruleCovers(rule, access)));
  const endOf = (side: Grant[]): number =>
    Math.max(...side.map(({ expiresAt }) => (expiresAt === undefined ? Infinity : Date.parse(expiresAt))));
  const [end, otherEnd] = [endOf(grants), endOf(others)];
  return [
    ...describeAccesses(accesses),
    ...(places[0]
      ? [places.some(({ namespace }) => namespace === undefined) ? 'the whole cluster' : describePlaces(places)]
      : []),
    ...(end > otherEnd ? [`the time after ${new Date(otherEnd).toISOString()}`] : []),
  ];
}
