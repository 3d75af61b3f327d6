import { subjectKey } from '../rbac/subject.js';
import type { AcceptEntry } from '../risks/accept-list.js';
import { compareRisks } from '../risks/judge.js';
import { getOrInsert, MultiMap } from '../values/collections.js';
import { listNames } from '../values/text.js';
import { formatTime } from '../values/time.js';
import { type EntryHolder, type EntryRisk, type ReviewEntry, risksHeldBy } from './entry.js';

/** Applies the entries of `--accept` files to a review, and keeps track of those that accept nothing. */
export class AcceptList {
  readonly #bySubject = new MultiMap<string, AcceptEntry>();
  readonly #used = new Set<AcceptEntry>();
  /** Entries that name a risk which their subject has as a part of `admin`, where it is not listed by itself. */
  readonly #underAdmin = new Set<AcceptEntry>();

  constructor(
    private readonly list: readonly AcceptEntry[],
    private readonly at: number,
  ) {
    for (const entry of list) if (!this.#hasRunOut(entry)) this.#bySubject.add(subjectKey(entry.subject), entry);
  }

  /** A grant is parted where its holders or its clusters differ in what is accepted. */
  readonly apply = (entries: ReviewEntry[]): ReviewEntry[] =>
    entries.flatMap((entry) => {
      const keys = [...entry.holders.map(({ key }) => key), `ClusterRole ${entry.role}`];
      const candidates = keys.flatMap((key) => [...this.#bySubject.get(key)]);
      // An acceptance is for access that is meant to be there, which a pending revocation is not.
      if (candidates.length === 0 || entry.pending !== undefined || entry.clusters.length === 0) return entry;
      const byCandidates = new Map<string, { applying: AcceptEntry[]; clusters: string[] }>();
      for (const cluster of entry.clusters) {
        const applies = candidates.map(({ clusters }) => clusters?.includes(cluster) ?? true);
        const applying = candidates.filter((_candidate, index) => applies[index]);
        getOrInsert(byCandidates, applies.join(), () => ({ applying, clusters: [] })).clusters.push(cluster);
      }
      return [...byCandidates.values()].flatMap(({ applying, clusters }) =>
        this.#byHolder({ ...entry, clusters }, applying),
      );
    });

  /** A message for each entry that has run out or matched nothing. One for clusters that were left out has none. */
  complaints(wasLeftOut: (cluster: string) => boolean): string[] {
    return this.list.flatMap((entry) => {
      const { subject, risks, clusters, until = 0, file, line } = entry;
      const lead = `${file}:${line}: the acceptance of ${risks.join(', ')} for ${subjectKey(subject)}`;
      if (this.#hasRunOut(entry)) return `${lead} ran out at ${formatTime(until)}`;
      if (this.#used.has(entry) || clusters?.every(wasLeftOut)) return [];
      if (this.#underAdmin.has(entry)) return `${lead} accepts nothing, since that subject has admin, which is more`;
      return `${lead} matches nothing on ${clusters ? listNames(clusters) : 'the clusters that were reviewed'}`;
    });
  }

  #hasRunOut({ until }: AcceptEntry): boolean {
    return until !== undefined && until <= this.at;
  }

  #byHolder(entry: ReviewEntry, applying: AcceptEntry[]): ReviewEntry[] {
    const reasonFor = (key: string, { id, isImplied }: Pick<EntryRisk, 'id' | 'isImplied'>): string | undefined => {
      const matching = applying.filter(
        ({ subject, risks }) =>
          subjectKey(subject) === key && (risks.includes(id) || (isImplied && risks.includes('admin'))),
      );
      for (const one of matching) (isImplied ? this.#underAdmin : this.#used).add(one);
      return matching[0]?.reason;
    };
    const accepted = (key: string, risks: EntryRisk[]): EntryRisk[] =>
      risks.map((risk) => ({ ...risk, accepted: reasonFor(key, risk) ?? risk.accepted }));

    type Part = Pick<ReviewEntry, 'risks' | 'acceptedUnknown'> & { holders: EntryHolder[] };
    const parts = new Map<string, Part>();
    for (const holder of entry.holders) {
      const risks = accepted(holder.key, risksHeldBy(entry, holder));
      const acceptedUnknown = entry.isRoleUnknown ? reasonFor(holder.key, { id: 'admin' }) : undefined;
      const key = JSON.stringify([risks, acceptedUnknown]);
      getOrInsert(parts, key, () => ({ risks, acceptedUnknown, holders: [] })).holders.push(holder);
    }
    const [first = { risks: [], holders: [] }, ...others] = parts.values();
    const widening = accepted(
      `ClusterRole ${entry.role}`,
      entry.risks.filter(({ id }) => id === 'widens-builtin'),
    );
    const risks = [...first.risks, ...widening].sort(compareRisks);
    return [{ ...entry, ...first, risks }, ...others.map((part) => ({ ...entry, ...part }))];
  }
}
