import { adminTeamName } from '../../domain/greenhouse/organization.js';
import { describeObject } from '../../domain/rbac/managed.js';
import { describeSource, HUB, isOpen, type ReviewEntry, sourceRefOf } from '../../domain/review/entry.js';
import { type Held, heldBy, riskFindings } from '../../domain/review/risk-findings.js';
import { filterEntries } from '../../domain/review/risk-rows.js';
import { type SubjectChoice, subjectFilter } from '../../domain/review/subject-choice.js';
import { typoInSubject } from '../../domain/review/typos.js';
import { gateFailure } from '../../domain/review/warnings.js';
import { isAtLeast, RISK_BY_ID, type RiskId, type Severity } from '../../domain/risks/catalogue.js';
import { memoized } from '../../domain/values/collections.js';
import { listNames, plural } from '../../domain/values/text.js';
import type { Manifest } from '../../files/manifests.js';
import { risksCsv } from '../../report/csv.js';
import { demandMembers } from '../members/sources.js';
import { explainStatus, jsonChunks, lineWidth, printChunks, printLines } from '../terminal.js';
import { type CsvFlags, printCsv, refuseStrayBom } from './csv-output.js';
import { risksSarif } from './risks-sarif.js';
import { type RiskAnswer, risksText } from './risks-text.js';
import { type ReviewFlags, ReviewSession } from './session.js';

export interface RiskFilterFlags extends SubjectChoice {
  severity?: Severity;
  risk?: RiskId[];
  unmanaged?: boolean;
  standingOnly?: boolean;
}

interface RisksFlags extends ReviewFlags, RiskFilterFlags, CsvFlags {
  output: 'text' | 'json' | 'sarif' | 'csv';
  failOn?: Severity;
  all?: boolean;
}

export async function risks(flags: RisksFlags): Promise<number> {
  const { failOn, output } = flags;
  refuseStrayBom(flags);
  if (flags.unmanaged) demandMembers('--unmanaged', flags);
  const session = await ReviewSession.open(flags);
  const answer = answerOf(flags, session);
  if (output === 'csv') await printCsv(risksCsv(riskFindings(answer.risky)), flags);
  else if (output === 'sarif')
    await printChunks(jsonChunks(risksSarif(riskFindings(answer.risky), locator(session), session.warnings.forGates)));
  else if (output === 'json') await printChunks(jsonChunks(jsonOf(answer, session)));
  else {
    const { isUncertain, footer } = session;
    const showsClusters = session.source !== undefined || session.survey.places.length > 1;
    const showsOrigin = session.members !== undefined && session.source !== undefined;
    printLines(
      risksText(answer, {
        width: lineWidth(),
        showsAll: flags.all ?? false,
        showsOrigin,
        showsClusters,
        isUncertain,
        footer,
      }),
    );
  }

  if (!failOn) return 0;
  const { length } = riskFindings(answer.risky).filter((risk) => isOpen(risk) && isAtLeast(risk.severity, failOn));
  const found = length > 0 ? `found ${plural(length, 'risk')} at or above ${failOn} (--fail-on)` : undefined;
  const failure = gateFailure(found, session.warnings.forGates);
  return failure ? explainStatus(failure.status, failure.reason) : 0;
}

/** What the filters leave. It also warns of what the answer cannot show. */
function answerOf(flags: RisksFlags, session: ReviewSession): RiskAnswer {
  const { failOn, cluster, selector, severity, risk, unmanaged, standingOnly } = flags;
  const { survey, warnings, unaskedClusters } = session;
  if (failOn && !cluster && !selector && survey.members.length === 0 && survey.places.every((place) => place === HUB))
    warnings.add({ cause: 'no-cluster', message: 'there is no Cluster, so only the hub is covered' });
  const unseen = cluster?.includes(HUB) && !survey.members.includes(HUB) ? [...unaskedClusters, HUB] : unaskedClusters;
  if (unmanaged && unseen.length > 0) {
    const message = `what Rolegate does not manage was not read on ${listNames(unseen)}`;
    warnings.add({ cause: 'unread-member', message, places: unseen });
  }
  const subject = subjectFilter(flags, survey.state, flags.namespace);
  const { entries: all } = session.review();
  // Nothing lists users and groups, so one that no binding names may well exist, and then has no risk of its own.
  const typo = subject && flags.team === undefined && typoInSubject(subject, all);
  if (typo) warnings.add({ cause: 'note', message: typo });

  const filtered = filterEntries(all, { severity, risks: risk, subject, unmanaged, standingOnly });
  const entries = session.fold(filtered, (entry) => riskFindings([entry]).map(({ who }) => who));
  const held = entries.filter(({ holders }) => holders.length > 0);
  const unknown = held.filter(({ isRoleUnknown, acceptedUnknown }) => isRoleUnknown && acceptedUnknown === undefined);
  session.warnOfUnknownRoles(unknown);
  return {
    risky: entries.filter((entry) => entry.risks.length > 0),
    unknown,
    dangling: severity || risk ? [] : held.filter(({ dangling, isLive }) => dangling && isLive),
    isFiltered: Boolean(severity || risk || subject || unmanaged || standingOnly),
  };
}

function jsonOf({ risky, unknown, dangling }: RiskAnswer, session: ReviewSession): object {
  const locate = locator(session);
  const eachHolder = (entries: ReviewEntry[]): Held[] =>
    entries.flatMap((entry) => entry.holders.map((holder) => heldBy(entry, holder)));
  function* explained(): Iterable<object> {
    for (const finding of riskFindings(risky)) {
      const { reason, remedy } = RISK_BY_ID[finding.id];
      yield { ...finding, reason, remedy, ...(!finding.managed && locate(finding)) };
    }
  }
  return { risks: explained(), unknownRoles: eachHolder(unknown), dangling: eachHolder(dangling), ...session.limits };
}

/** Makes a function that finds the manifest behind a grant. One from a live hub or member has none. */
function locator({ source, members }: ReviewSession): (held: Held) => { file: string; line: number } | undefined {
  const manifests = new Map([...(source?.manifests ?? [])].map(([object, at]) => [describeObject(object), at]));
  // The admin Team that an Organization makes has no manifest of its own.
  for (const [object, manifest] of source?.manifests ?? []) {
    const { kind, name } = sourceRefOf(object);
    const team = describeSource({ kind: 'Team', namespace: name, name: adminTeamName(name) });
    if (kind === 'Organization' && !manifests.has(team)) manifests.set(team, manifest);
  }
  const placeOf = memoized((manifest: Manifest) => ({ file: manifest.file, line: manifest.lineOf('metadata.name') }));
  return ({ via, clusters, managed }) => {
    if (!managed) return clusters.map((cluster) => members?.locations.get(cluster)?.get(via)).find(Boolean);
    const manifest = manifests.get(via);
    return manifest && placeOf(manifest);
  };
}
