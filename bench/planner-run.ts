// One cold start of the planner and the caches alone, in a process of its own so that its heap can be weighed.

import { trimLive } from '../src/controllers/managed-objects.js';
import { stateOf } from '../src/domain/check/apply.js';
import { grantOn } from '../src/domain/grants/grant.js';
import { memberRbac } from '../src/domain/grants/member-rbac.js';
import { selectedClusters } from '../src/domain/greenhouse/binding-rules.js';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { listOf } from '../src/domain/kubernetes/state.js';
import { nextStep } from '../src/domain/rbac/diff.js';
import type { Live, LiveObjects, ManagedKind, Wanted } from '../src/domain/rbac/managed.js';
import { WatchStore } from '../src/kube/watch-store.js';
import { median, range } from './measure.js';
import { binding, cluster, fleetObjects } from './objects.js';

export interface PlannerRun {
  objects: number;
  microsPerObject: number;
  heapMegabytes: number;
  editMicrosPerObject: number;
}

const [clusters = 0, bindings = 0] = process.argv.slice(2).map(Number);

function heap(): number {
  globalThis.gc?.();
  return process.memoryUsage().heapUsed;
}

function run() {
  const state = stateOf([
    ...fleetObjects(bindings),
    ...range(clusters).map((index) => cluster(`cluster-${index}`, `ring-${index % 4}`)),
  ]);
  const stores = new Map<string, WatchStore<Live>>();
  let version = 0;

  /** Plans one binding on each of its clusters, and puts what would be written into that cluster's cache. */
  const reconcile = (stored: KubeObject): number => {
    const before = version;
    for (const target of selectedClusters(stored, state)) {
      const storeOf = (kind: ManagedKind): WatchStore<Live> => {
        const key = `${target.metadata.name} ${kind}`;
        const store = stores.get(key) ?? new WatchStore<Live>((raw, previous) => trimLive(kind, raw, previous));
        stores.set(key, store);
        return store;
      };
      const live: LiveObjects = { get: (kind, namespace, name) => storeOf(kind).get(namespace, name) };
      const rbac = memberRbac(grantOn(stored, target, state, 0), target.metadata.name);
      for (const wanted of (rbac ? [[{ object: rbac.clusterRole }], rbac.bindings] : []) as Wanted[][]) {
        for (const write of nextStep({ wanted, held: [], isOurs: () => true }, live).writes) {
          const object = { ...write.object, ...(write.verb === 'patch' && write.patch) };
          // Through JSON, as from a server: nothing is shared between the cached objects.
          storeOf(object.kind).written(
            JSON.parse(
              JSON.stringify({ ...object, metadata: { ...object.metadata, resourceVersion: String(++version) } }),
            ),
          );
        }
      }
    }
    return version - before;
  };
  const start = performance.now();
  for (const stored of listOf(state, TYPES.TeamRoleBinding)) reconcile(stored);
  return { microsPerObject: ((performance.now() - start) * 1000) / version, objects: version, reconcile };
}

const empty = heap();
const { objects, microsPerObject, reconcile } = run();
const heapMegabytes = (heap() - empty) / 2 ** 20;
const edits = range(2000).map((round) => {
  const start = performance.now();
  const written = reconcile(binding('binding-0', 'role-0', `team-${1 + (round % 2)}`, 'ring-0'));
  return ((performance.now() - start) * 1000) / written;
});
console.log(
  JSON.stringify({ objects, microsPerObject, heapMegabytes, editMicrosPerObject: median(edits) } satisfies PlannerRun),
);
