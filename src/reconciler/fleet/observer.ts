import type { Connection } from '../../domain/fleet/life.js';
import {
  type ConnectionStatus,
  isPresent,
  type Observation,
  type ObservedCluster,
  type Peer,
} from '../../domain/fleet/observation.js';
import { readServerRecord } from '../../domain/fleet/server-record.js';
import { recordedClusters } from '../../domain/greenhouse/binding-status.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { type CredentialSource, lifecycleOf } from '../access/access.js';
import type { BindingIndex } from '../bindings/binding-index.js';
import type { Context } from '../context.js';
import type { MemberController } from '../member/member.js';
import type { Comparisons } from './comparisons.js';
import type { ClusterWorker } from './link.js';

export interface ObserverOptions {
  access: CredentialSource;
  index: BindingIndex;
  comparisons: Comparisons;
  writesRbac: boolean;
  memberOf(organization: string, line: Connection): MemberController | undefined;
}

const NOT_OPEN_YET: ConnectionStatus = {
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

  observe(link: ClusterWorker, others: Iterable<ClusterWorker>): Observation {
    const { revokeTimeout, restoreGrace, now } = this.context;
    const { access, comparisons, writesRbac } = this.options;
    const memberOf = (line: Connection): MemberController | undefined => this.options.memberOf(link.organization, line);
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

  #namedSince({ organization, name: cluster }: ClusterWorker): number | undefined {
    let newest: number | undefined;
    for (const name of this.options.index.onCluster(organization, cluster)) {
      const binding = this.context.hub.cache(TYPES.TeamRoleBinding).get(organization, name);
      if (binding && recordedClusters(binding).includes(cluster))
        newest = Math.max(newest ?? 0, lifecycleOf(binding).createdAt);
    }
    return newest;
  }

  #cluster({ organization, name }: ClusterWorker): ObservedCluster | undefined {
    const cluster = this.context.hub.cache(TYPES.Cluster).get(organization, name);
    return cluster && { ...lifecycleOf(cluster), record: readServerRecord(cluster.metadata) };
  }

  #peer(link: ClusterWorker): Peer | undefined {
    const cluster = this.#cluster(link);
    const isServed = isPresent(cluster) && isPresent(this.options.access.get(link.key));
    return isServed ? { name: link.name, cluster, life: link.life } : undefined;
  }
}
