import { subjectKey } from '../../domain/rbac/subject.js';
import { type AccessAnswer, accessAnswerSchema, compareAnswers } from '../../domain/review/comparison.js';
import type { SubjectFilter } from '../../domain/review/subject-filter.js';
import { append } from '../../domain/values/collections.js';
import { parseConfig } from '../../domain/values/config.js';
import { InputError } from '../../domain/values/fault.js';
import { equivalent, parseOrUndefined } from '../../domain/values/json.js';
import { listNames, printable } from '../../domain/values/text.js';
import { decode } from '../../files/encoding.js';
import { readNamedFile } from '../../files/read.js';
import { csvChunks, subjectCells } from '../../report/csv.js';
import { table } from '../table.js';
import { printJson, printLines, warn } from '../terminal.js';
import { type CsvFlags, printCsv } from './csv-output.js';
import type { ReviewSession } from './session.js';

export async function readEarlierAnswer(file: string): Promise<AccessAnswer> {
  const { path, bytes } = await readNamedFile(file);
  const refuse = (reason: string): never => {
    throw new InputError(`--compare needs the output of "rolegate access -o json", and ${path} is not: ${reason}`);
  };
  const value =
    parseOrUndefined(decode(bytes, path).text) ?? refuse(bytes.length > 0 ? 'it is not JSON' : 'it is empty');
  return parseConfig(accessAnswerSchema, value, ({ field, message }) => refuse(`${field || 'it'} ${message}`));
}

interface Question {
  session: ReviewSession;
  filter: SubjectFilter | undefined;
  flags: CsvFlags;
}

const isBuiltIn = ({ origin }: { origin: string }): boolean => origin === 'kubernetes';
const showsBuiltIn = ({ access }: AccessAnswer): boolean => access.some(isBuiltIn);

/** Cuts both answers down to what each would have shown, so that another filter is not taken for a change. */
function comparable(
  earlier: AccessAnswer,
  later: AccessAnswer,
  filter: Question['filter'],
): [AccessAnswer, AccessAnswer] {
  if (earlier.subject !== undefined && !equivalent([earlier.subject, earlier.groups], [later.subject, later.groups]))
    throw new InputError(
      `the earlier answer is only about ${listNames([earlier.subject, ...(earlier.groups ?? [])])}; ask the same again to compare`,
    );
  const hasBuiltIn = [earlier, later].every(showsBuiltIn);
  const cut = (answer: AccessAnswer): AccessAnswer => ({
    ...answer,
    access: answer.access.filter(
      ({ origin, subject, teams }) =>
        (hasBuiltIn || origin !== 'kubernetes') &&
        (filter?.covers({ subject, key: subjectKey(subject), teams }) ?? true),
    ),
    foldedAway: [...(answer.foldedAway ?? []), ...answer.access.filter((row) => !hasBuiltIn && isBuiltIn(row))],
    clusters: answer.clusters ?? [...new Set(answer.access.flatMap(({ clusters }) => clusters))],
  });
  return [cut(earlier), cut(later)];
}

export async function printComparison(
  earlier: AccessAnswer,
  later: AccessAnswer,
  { session, filter, flags }: Question,
): Promise<void> {
  const { changes, compared, notCompared } = compareAnswers(
    ...comparable(earlier, later, filter),
    session.survey.state.reserved,
  );
  if (showsBuiltIn(later) && !showsBuiltIn(earlier)) {
    const message = "Kubernetes' own holders are not compared, since the earlier answer was made without --built-in";
    session.warnings.add({ cause: 'note', message });
  }
  const byReason = new Map<string, string[]>();
  for (const { cluster, reason } of notCompared) append(byReason, reason, cluster);
  const omissions = [...byReason].map(
    ([reason, clusters]) => `${listNames(clusters, clusters.length)}, since ${reason}`,
  );
  if (flags.output === 'json')
    return printJson({ since: earlier.generatedAt, changes, compared, notCompared, ...session.limits });
  if (flags.output === 'csv') {
    for (const omission of omissions) warn(`not compared: ${omission}`);
    const rows = changes.flatMap(({ change, subject, clusters, role, where, via, details }) =>
      clusters.map((cluster) => [change, ...subjectCells(subject), cluster, role, where, via, details.join('; ')]),
    );
    return printCsv(csvChunks('change kind subject cluster role scope through details'.split(' '), rows), flags);
  }
  const since = `since ${earlier.generatedAt ?? 'the earlier answer'}, on ${listNames(compared)}`;
  const rows = changes.map(({ change, who, role, clusters, via, where, details }) => {
    return [
      change,
      who,
      role,
      listNames(clusters, 3),
      via,
      ['came', 'went'].includes(change) ? where : details.join('; '),
    ];
  });
  const none = `Nothing has changed ${since}${session.isUncertain ? ', but the warnings leave that in doubt' : ''}.`;
  printLines([
    ...(rows.length > 0
      ? [printable(`Changes ${since}:`), ...table(['CHANGE', 'SUBJECT', 'ROLE', 'CLUSTERS', 'THROUGH', 'WHAT'], rows)]
      : [printable(compared.length > 0 ? none : 'No cluster could be compared.')]),
    '',
    ...omissions.map((omission) => printable(`Not compared: ${omission}.`)),
    ...session.footer,
  ]);
}
