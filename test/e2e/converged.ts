import { expect } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { describeObject } from '../../src/domain/rbac/managed.js';
import { subjectKey } from '../../src/domain/rbac/subject.js';
import { fleetRbac } from '../../src/domain/review/holdings.js';
import { canonical } from '../../src/domain/values/json.js';
import { eventually, hub, managedOn, one, two } from './fleet.js';

/** A label that a member's policy may put on ClusterRoles. */
export const INJECTED_LABEL = 'example.com/cost-center';

export const storedIn = async (organization) =>
  JSON.parse(await hub.kubectl(['get', 'teams,teamroles,teamrolebindings,clusters', '-n', organization, '-o', 'json']))
    .items;

/** The planner knows only plain names, which another organization may have taken first. */
const summaryOf = (objects, organization) =>
  objects
    .map((object) => {
      const { metadata, rules, roleRef, subjects = [] } = object;
      const labels = { ...metadata.labels, [INJECTED_LABEL]: undefined };
      return canonical([describeObject(object), labels, rules, roleRef, subjects.map(subjectKey).sort()]);
    })
    .map((line) => line.replaceAll(`greenhouse:${organization}:`, 'greenhouse:'))
    .sort();

/** Waits until each member holds exactly what the pure planner makes of the hub, and returns how many objects that is. */
export function converged(organization, members = [one, two]) {
  const compare = async () => {
    const stored = await storedIn(organization);
    expect(stored.filter(({ metadata }) => metadata.deletionTimestamp)).toEqual([]);
    const desired = fleetRbac(stateOf(stored), Date.now());
    let count = 0;
    for (const member of members) {
      const planned = desired.get(`${organization}/${member.address.name}`)?.objects.values() ?? [];
      const objects = [...planned].map(({ object }) => object);
      expect(summaryOf(await managedOn(member, organization), organization)).toEqual(summaryOf(objects, organization));
      count += objects.length;
    }
    return count;
  };
  return eventually(compare, 90_000, 500);
}
