import type { LogSummary } from '../../domain/evidence/coverage.js';
import type { EventSink } from '../../domain/evidence/event.js';
import { didYouMean } from '../../domain/review/warnings.js';
import { append } from '../../domain/values/collections.js';
import { InputError } from '../../domain/values/fault.js';
import { describeCount } from '../../domain/values/limits.js';
import { listNames, plural, printable, quote, suggest } from '../../domain/values/text.js';
import { listLogFiles, readLogFile } from '../../files/audit-log.js';
import { STDIN_TWICE } from '../../files/read.js';
import type { NamedMember } from '../members/sources.js';
import { namesOf } from '../review/session.js';
import { showProgress } from '../terminal.js';

export interface LogFlags {
  auditLog?: NamedMember[];
  exclude?: string[];
}

/** The paths of `--audit-log` by place. `known` has the places that a name may stand for, and `whose` says which those are. */
export function pathsByPlace({ auditLog = [] }: LogFlags, known: string[], whose: string): Map<string, string[]> {
  const paths = new Map<string, string[]>();
  for (const { cluster, value } of auditLog) {
    const places = known.includes(cluster) ? [cluster] : known.filter((place) => namesOf(place).includes(cluster));
    if (places.length > 1)
      throw new InputError(`several organizations have a Cluster ${quote(cluster)}; choose among ${listNames(places)}`);
    if (places[0] === undefined) {
      const hint = didYouMean(suggest(cluster, known.flatMap(namesOf))) || `; there is ${listNames(known) || 'none'}`;
      throw new InputError(`--audit-log names ${quote(cluster)}, which is no cluster ${whose}${hint}`);
    }
    append(paths, places[0], value);
  }
  return paths;
}

/** Reads each place's logs into a sink of its own. Every path is checked before the first is read. */
export async function readLogs<Sink extends EventSink>(
  paths: ReadonlyMap<string, string[]>,
  { exclude }: LogFlags,
  sinkFor: (place: string) => Sink,
): Promise<Map<string, Sink>> {
  const listed = await Promise.all(
    [...paths].map(async ([place, some]) => ({ place, files: await listLogFiles(some, exclude) })),
  );
  const all = listed.flatMap(({ files }) => files);
  if (all.filter(({ path }) => path === '-').length > 1) throw new InputError(STDIN_TWICE);
  const total = all.some(({ size }) => size === 0) ? 0 : all.reduce((sum, { size }) => sum + size, 0);
  let done = 0;
  const onBytes = (count: number): void => {
    done += count;
    showProgress(`Reading audit logs, ${describeCount(Math.floor(done / 1e6))} MB so far`, done, total);
  };
  const sinks = new Map<string, Sink>();
  for (const { place, files } of listed) {
    const sink = sinkFor(place);
    for (const file of files) await readLogFile(file, sink, onBytes);
    sinks.set(place, sink);
  }
  return sinks;
}

export function describeLog({ cluster, from, to, events, unreadable, hasReads }: LogSummary): string {
  const flaws = [
    ...(hasReads ? [] : ['no reads']),
    ...(unreadable > 0 ? [`${plural(unreadable, 'line')} that cannot be read`] : []),
  ];
  const count = `${describeCount(events)} ${events === 1 ? 'event' : 'events'}`;
  return `The log of ${printable(cluster)} has ${count} from ${from} to ${to}${flaws[0] ? `, with ${flaws.join(' and ')}` : ''}.`;
}

export const NEEDS_EVERY_LOG =
  'The logs must be those of every API server of a cluster, under a policy that records all requests.';
