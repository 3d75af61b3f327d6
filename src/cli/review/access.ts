import { describeRules } from '../../domain/rbac/evaluation.js';
import type { PolicyRule } from '../../domain/rbac/policy-rule.js';
import { OPENCHOREO_PLACE } from '../../domain/review/access-review.js';
import {
  describeRisks,
  describeTenure,
  type EntryHolder,
  type ReviewEntry,
  risksHeldBy,
} from '../../domain/review/entry.js';
import { heldBy } from '../../domain/review/risk-findings.js';
import { type SubjectChoice, subjectFilter } from '../../domain/review/subject-choice.js';
import { typoInSubject } from '../../domain/review/typos.js';
import { DistinctLists, getOrInsert, memoized } from '../../domain/values/collections.js';
import { listNames, printable } from '../../domain/values/text.js';
import { formatTime } from '../../domain/values/time.js';
import { accessCsv } from '../../report/csv.js';
import { table } from '../table.js';
import { jsonChunks, printChunks, printLines, warn } from '../terminal.js';
import { printComparison, readEarlierAnswer } from './compare.js';
import { type CsvFlags, printCsv, refuseStrayBom } from './csv-output.js';
import { type ReviewFlags, ReviewSession } from './session.js';

interface AccessFlags extends ReviewFlags, SubjectChoice, CsvFlags {
  output: 'text' | 'json' | 'csv';
  compare?: string;
}

const USERS_HAVE_GROUPS =
  "The user's groups were not counted, since only the identity provider knows them. Name each with --group.";

const rulesInWords = memoized(describeRules);

function permissionsOf({ actions, rules, isRoleUnknown }: ReviewEntry): string[] {
  return [...(actions ?? rulesInWords(rules)), ...(isRoleUnknown ? ['rules that could not be read'] : [])];
}

export async function access(flags: AccessFlags): Promise<number> {
  refuseStrayBom(flags);
  const earlier = flags.compare === undefined ? undefined : await readEarlierAnswer(flags.compare);
  const session = await ReviewSession.open(flags);
  const filter = subjectFilter(flags, session.survey.state, flags.namespace);
  const groups = flags.user === undefined ? undefined : (flags.group ?? []);
  const all = session.review().entries;
  const typo = filter && flags.team === undefined && typoInSubject(filter, all);
  if (typo) session.warnings.add({ cause: 'unknown-name', message: typo });
  const asked = all
    .filter(({ clusters }) => clusters.length > 0 && !(flags.cluster && clusters.includes(OPENCHOREO_PLACE)))
    .map((entry) => (filter ? { ...entry, holders: entry.holders.filter(filter.covers) } : entry))
    .filter(({ holders }) => holders.length > 0);
  const entries = session.fold(asked, ({ holders }) => holders.map(({ key }) => key));
  session.warnOfUnknownRoles(entries.filter(({ isRoleUnknown }) => isRoleUnknown));
  const eachHolder = <T>(describe: (entry: ReviewEntry, holder: EntryHolder) => T): T[] =>
    entries.flatMap((entry) => entry.holders.map((holder) => describe(entry, holder)));

  if (groups?.length === 0 && flags.output !== 'text') warn(USERS_HAVE_GROUPS);
  const asJson = () => {
    const ruleLists = new DistinctLists<PolicyRule>();
    const access = eachHolder((entry, holder) => ({
      ...heldBy(entry, holder),
      subject: holder.subject,
      permissions: permissionsOf(entry),
      ruleList: entry.actions || entry.isRoleUnknown ? undefined : ruleLists.indexOf(entry.rules),
      risks: risksHeldBy(entry, holder),
      notes: entry.notes,
    }));
    const { places, now } = session.survey;
    const hasOpenChoreo = session.source && !session.source.scope && !flags.cluster;
    const clusters = [...places, ...(hasOpenChoreo ? [OPENCHOREO_PLACE] : [])];
    const about = { subject: filter?.title, groups, generatedAt: formatTime(now) };
    const folded = asked.filter(({ origin }) => origin === 'kubernetes' && !flags.builtIn);
    const foldedAway = folded.flatMap(({ source, holders }) =>
      holders.map(({ subject }) => ({ subject, via: source })),
    );
    return { ...about, access, foldedAway, ruleLists: ruleLists.lists, clusters, ...session.limits };
  };
  if (earlier) await printComparison(earlier, asJson(), { session, filter, flags });
  else if (flags.output === 'csv') await printCsv(accessCsv(entries), flags);
  else if (flags.output === 'json') {
    const answer = asJson();
    await printChunks(jsonChunks({ ...answer, access: answer.access.values() }));
  } else {
    const rows = eachHolder((entry, holder) => [
      heldBy(entry, holder).who,
      entry.role,
      listNames(entry.clusters, 3),
      entry.source,
      describeTenure(entry),
      entry.isRoleUnknown ? 'unknown' : describeRisks(risksHeldBy(entry, holder)) || '-',
      ...session.managedCell(entry),
      entry.where + (entry.dangling ? ` (dangling: ${entry.dangling.join('; ')})` : ''),
    ]);
    const whose = printable(filter ? ` for ${filter.title}` : '');
    printLines([
      ...(rows.length > 0
        ? table(['SUBJECT', 'ROLE', 'CLUSTERS', 'THROUGH', 'LASTS', 'RISKS', ...session.managedHeading, 'SCOPE'], rows)
        : [`No access was found${whose}${session.isUncertain ? ', but the warnings leave that in doubt' : ''}.`]),
      ...(filter ? roleDescriptions(entries) : []),
      '',
      ...(groups?.length === 0 ? [USERS_HAVE_GROUPS] : []),
      ...session.footer,
    ]);
  }
  return 0;
}

/** Each role once, or once for each form that it has in the fleet. */
function roleDescriptions(entries: ReviewEntry[]): string[] {
  const forms = new Map<string, { role: string; permissions: string[]; clusters: Set<string> }>();
  for (const entry of entries) {
    const [{ role }, permissions] = [entry, permissionsOf(entry)];
    const key = JSON.stringify([role, permissions]);
    const form = getOrInsert(forms, key, () => ({ role, permissions, clusters: new Set<string>() }));
    for (const cluster of entry.clusters) form.clusters.add(cluster);
  }
  return [...forms.values()].flatMap(({ role, permissions, clusters }) => [
    '',
    `${printable(role)}, on ${listNames([...clusters], 3)}:`,
    ...(permissions.length > 0 ? permissions : ['no rules']).map((line) => `  ${printable(line)}`),
  ]);
}
