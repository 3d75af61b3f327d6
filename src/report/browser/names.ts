import type { EntryHolder, ReviewEntry } from '../../domain/access/entry.js';
import { review } from './dom.js';

const qualified = [...review.clusters.map(({ name }) => name), ...review.teams];
const hasOneOrganization = new Set(qualified.map((name) => name.split('/')[0])).size === 1;

/** With one organization, its name in front of every other would only take room. */
export function shortName(name: string): string {
  return hasOneOrganization ? name.slice(name.indexOf('/') + 1) : name;
}

export const teamRow = (team: string): string => `Team ${shortName(team)}`;

/** People know a group by its Teams. */
export function rowsOf({ organization }: ReviewEntry, { key, teams }: EntryHolder): string[] {
  return teams.length > 0 ? teams.map((team) => teamRow(`${organization}/${team}`)) : [key];
}
