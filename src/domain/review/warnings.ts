import { listNames } from '../values/text.js';

/** For each cause of a warning, why a gate cannot pass. A cause without a reason hides nothing that a gate looks for. */
const OBSTACLES = {
  'no-objects': () => 'on files that declare nothing',
  'no-old-state': () => 'on files that grant nothing by themselves, while no old state is given',
  'no-cluster': () => 'while no Cluster is known; to ask about the hub alone, give --cluster hub',
  'no-guardrail': () => 'while no Guardrail is seen to hold on a Cluster',
  'one-organization': () => 'while you may read only one organization; to ask about that alone, give --organization',
  'unknown-name': () => 'while a filter names something unknown',
  'unread-input': () => 'while a file or a kind is not wholly read',
  unresolved: () => 'while a binding or policy names something that is not in the files',
  'unread-member': (places) => `while ${places} is not wholly read`,
  'unknown-role': () => "while a binding names a role that is not in the member's files",
  'unread-role': (places) => `while a TeamRole refers to a ClusterRole whose rules are known only on ${places}`,
  'missing-role': (places) => `while a TeamRole refers to a ClusterRole that does not exist on ${places}`,
  'not-ready': (places) => `while ${places} is not ready`,
  'not-applied': (places) => `while an edit is not carried out on ${places}`,
  pending: (places) => `while a revocation is pending on ${places}`,
  frozen: () => 'while an invalid or frozen object may still hold access',
  'unknown-loss': undefined,
  'unknown-expiry': undefined,
  note: undefined,
} satisfies Record<string, ((places: string) => string) | undefined>;

/** Why an answer may not be the whole truth. */
export interface Warning {
  cause: keyof typeof OBSTACLES;
  message: string;
  /** Each `organization/cluster`, or `hub`. The list is never empty, and without one the warning is about all places. */
  places?: string[] | undefined;
}

export function hidesAccess({ cause }: Warning): boolean {
  return OBSTACLES[cause] !== undefined;
}

/** The warnings that are about some of the places that a question concerns, each cut down to those places. */
export function warningsAbout(warnings: Warning[], includes: (place: string) => boolean): Warning[] {
  return warnings
    .map((warning) => ({ ...warning, places: warning.places?.filter(includes) }))
    .filter(({ places }) => places?.length !== 0);
}

export const didYouMean = (meant: string | undefined): string => (meant ? `; did you mean ${meant}?` : '');

/** `source` grants a TeamRole whose clusterRoleRef is `role`, on places whose ClusterRoles were not read. */
export function unreadRoleWarning(source: string, role: string, places: string[]): Warning {
  const message = `${source} grants the ClusterRole ${role}, whose rules are known only on ${listNames(places)}, so it may allow anything; read the member to see them`;
  return { cause: 'unread-role', message, places };
}

const MOST_OF_A_KIND = 10;

/** The first few of these warnings, which have one cause, and one that counts the others, such as `30 more ${others}`. */
export function summarized(warnings: Warning[], others: string): Warning[] {
  const rest = warnings.slice(MOST_OF_A_KIND - 1);
  if (!rest[0] || rest.length === 1) return warnings;
  const places = rest.every((one) => one.places) ? [...new Set(rest.flatMap((one) => one.places ?? []))] : undefined;
  const message = `${rest.length} more ${others}${places ? `, on ${listNames(places)}` : ''}`;
  return [...warnings.slice(0, MOST_OF_A_KIND - 1), { cause: rest[0].cause, message, places }];
}

/**
 * Decides every `--fail-on`. The exit status is 1 if the gate found something, which `found` then describes. Otherwise it
 * is 2 if a warning says that there may be access which it could not see. A gate that passes has no failure.
 */
export function gateFailure(
  found: string | undefined,
  warnings: Warning[],
  gate = '--fail-on',
): { status: 1 | 2; reason: string } | undefined {
  if (found !== undefined) return { status: 1, reason: found };
  const cause = warnings.find(hidesAccess)?.cause;
  const places = new Set(warnings.flatMap((warning) => (warning.cause === cause && warning.places) || []));
  return cause && { status: 2, reason: `${gate} cannot pass ${OBSTACLES[cause]?.(listNames([...places]))}` };
}
