import type { Line } from '../../domain/fleet/life.js';
import { type ClusterSeen, type Observation, type Peer, type Sight, stands } from '../../domain/fleet/observation.js';
import { readServerRecord } from '../../domain/fleet/server-record.js';
import { recordedClusters } from '../../domain/greenhouse/binding-status.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { type AccessSource, asStored } from '../access/access.js';
import type { BindingIndex } from '../bindings/binding-index.js';
import type { Context } from '../context.js';
import type { Member } from '../member/member.js';
import type { Comparisons } from './comparisons.js';
import type { Link } from './link.js';

export interface ObserverOptions {
  access: AccessSource;
  index: BindingIndex;
  comparisons: Comparisons;
  writesRbac: boolean;
  memberOf(organization: string, line: Line): Member | undefined;
}

const NOT_OPEN_YET: Sight = {
  health: 'connecting',
  identity: undefined,
  isClean: false,
  isSparing: false,
  writers: () => new Set(),
};

/** Reads the hub's caches and the connections into what a step may know. */
export class Observer {
  constructor(
    private readonly context: Context,
    private readonly options: ObserverOptions,
  ) {}

  observe(link: Link, others: Iterable<Link>): Observation {
    const { revokeTimeout, restoreGrace, now } = this.context;
    const { access, comparisons, writesRbac } = this.options;
    const memberOf = (line: Line): Member | undefined => this.options.memberOf(link.organization, line);
    let named: { since: number | undefined } | undefined;
    return {
      revokeTimeout,
      restoreGrace,
      writesRbac,
      now: now(),
      name: link.name,
      cluster: this.#cluster(link),
      access: access.get(link.key),
      peers: [...others].flatMap((other) => (other === link ? [] : (this.#peer(other) ?? []))),
      sightOf: (line) => memberOf(line)?.sight ?? NOT_OPEN_YET,
      verdictOn(...lines) {
        const [first, second] = lines.map(memberOf);
        return first && second && comparisons.verdictOn(first.connection, second.connection);
      },
      namedSince: () => {
        named ??= { since: this.#namedSince(link) };
        return named.since;
      },
    };
  }

  #namedSince({ organization, name: cluster }: Link): number | undefined {
    let newest: number | undefined;
    for (const name of this.options.index.onCluster(organization, cluster)) {
      const binding = this.context.hub.cache(TYPES.TeamRoleBinding).get(organization, name);
      if (binding && recordedClusters(binding).includes(cluster))
        newest = Math.max(newest ?? 0, asStored(binding).createdAt);
    }
    return newest;
  }

  #cluster({ organization, name }: Link): ClusterSeen | undefined {
    const cluster = this.context.hub.cache(TYPES.Cluster).get(organization, name);
    return cluster && { ...asStored(cluster), record: readServerRecord(cluster.metadata) };
  }

  #peer(link: Link): Peer | undefined {
    const cluster = this.#cluster(link);
    const isServed = stands(cluster) && stands(this.options.access.get(link.key));
    return isServed ? { name: link.name, cluster, life: link.life } : undefined;
  }
}
