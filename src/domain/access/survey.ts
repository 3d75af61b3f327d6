import type { State } from '../kubernetes/state.js';
import { describeObject } from '../rbac/managed.js';
import { MultiMap } from '../values/multi-map.js';
import type { Progress } from '../values/progress.js';
import { compareText } from '../values/text.js';
import { type Eligibility, Offers } from './eligibility.js';
import type { MemberGap } from './entry.js';
import { type ClusterRbac, fleetRbac } from './fleet-rbac.js';
import { clusterRolesOn, type Holding, holdingsOn } from './holdings.js';
import { invalidSources } from './invalid-sources.js';
import { LiveHoldings } from './live-holdings.js';
import type { MemberReading } from './member-reading.js';
import { lingeringAccess, type PendingRevocation } from './pending.js';

/** The access that is there, as far as is known. Every question about access is answered from one of these. */
export interface Survey {
  state: State;
  at: number;
  /** Each `organization/cluster`, and the hub. */
  places: string[];
  on(place: string): { held: Holding[]; eligible: Eligibility[] };
  gaps: MemberGap[];
  /** Why there may be access that it does not show. */
  doubts: string[];
}

export interface SurveyOptions {
  now: number;
  /** When to judge expiry. What is pending is a fact of the present, whatever this says. */
  at?: number | undefined;
  /** By `organization/cluster`. A member that is not among them, or could not be read, is taken at the hub's word. */
  members?: ReadonlyMap<string, MemberReading> | undefined;
  /** Which places the question is about. */
  includes?: ((place: string) => boolean) | undefined;
  progress?: Progress | undefined;
}

export function surveyOf(state: State, options: SurveyOptions): Survey {
  const { now, at = now, members, includes = () => true, progress } = options;
  const fleet = fleetRbac(state, at);
  const offers = new Offers(state, at);
  const live = new LiveHoldings(state, now);
  const lingering = lingeringAccess(
    state,
    now,
    (place) => !includes(place) || members?.get(place)?.objects !== undefined,
  );
  const pendingOn = new MultiMap<string, PendingRevocation>();
  for (const revocation of lingering.pending) pendingOn.add(revocation.cluster, revocation);
  const gaps = [...(members ?? [])]
    .flatMap(([cluster, { gap }]) => (gap ? [{ cluster, ...gap }] : []))
    .sort((left, right) => compareText(left.cluster, right.cluster));
  const places = [...new Set([...fleet.places, ...pendingOn.keys()])].filter(includes).sort(compareText);
  const positions = new Map(places.map((place, index) => [place, index]));

  return {
    state,
    at,
    places,
    on(place) {
      progress?.('Going through the clusters', positions.get(place) ?? 0, places.length);
      const reading = members?.get(place);
      if (reading?.objects) {
        const roles = reading.objects.filter(({ kind }) => kind === 'ClusterRole');
        const byName = new Map(roles.map((role) => [role.metadata.name, role]));
        return { held: live.on(place, reading), eligible: offers.eligibleOn(place, byName) };
      }
      const rbac = withPending(fleet.get(place), pendingOn.get(place));
      return { held: holdingsOn(rbac), eligible: offers.eligibleOn(place, clusterRolesOn(rbac)) };
    },
    gaps,
    doubts: [
      ...gaps.map(describeGap),
      ...lingering.doubts,
      ...invalidSources(state).map(
        (source) => `${source} is invalid: it is left out, but may still hold what it was granted earlier`,
      ),
    ],
  };
}

function describeGap({ cluster, read, cause }: MemberGap): string {
  return read === 'partly'
    ? `${cluster} was only partly read, so what its Roles allow is unknown: ${cause}`
    : `${cluster} could not be read, so only what the hub knows of it is shown: ${cause}`;
}

/** A role that is left behind counts too, since an aggregated role may go on collecting it. */
function withPending(rbac: ClusterRbac, revocations: Iterable<PendingRevocation>): ClusterRbac {
  for (const placed of [...revocations].flatMap((revocation) => revocation.placed)) {
    const key = describeObject(placed.object);
    if (placed.object.roleRef) rbac.objects.set(`${key} (pending)`, placed);
    else if (!rbac.objects.has(key)) rbac.objects.set(key, placed);
  }
  return rbac;
}
