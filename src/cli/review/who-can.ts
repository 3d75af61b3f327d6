import { isPattern } from '../../domain/kubernetes/names.js';
import { describeTarget } from '../../domain/rbac/evaluation.js';
import { subjectKey } from '../../domain/rbac/subject.js';
import { questionOf } from '../../domain/review/allows.js';
import { describeHolder } from '../../domain/review/entry.js';
import type { Place } from '../../domain/review/places.js';
import { type Holder, whoCan } from '../../domain/review/questions.js';
import { printable } from '../../domain/values/text.js';
import { printJson, printLines, table, warn } from '../terminal.js';
import { type ReviewFlags, ReviewSession } from './session.js';

interface WhoCanFlags extends ReviewFlags {
  output: 'text' | 'json';
  subresource?: string;
  name?: string;
}

/** A bare `*` means the whole cluster in this column, so a namespace pattern is marked as one. */
function namespaceCell({ namespace, namespaceSelector }: Place): string {
  if (namespace === undefined || !isPattern(namespace)) return namespace ?? '*';
  return `${namespace} (pattern${namespaceSelector ? `, if labelled ${namespaceSelector}` : ''})`;
}

export async function runWhoCan(verb: string, target: string, flags: WhoCanFlags): Promise<number> {
  // A question that cannot be read is refused before anything is fetched for it.
  questionOf(verb, target, flags);
  const session = await ReviewSession.open(flags);
  const question = questionOf(verb, target, flags, session.survey.resources);
  const { access } = question;
  if (access.url === undefined && access.group === undefined) {
    const [plural] = access.resource.split('/');
    warn(
      `${plural} is not a resource that Rolegate knows, so rules for any API group count; write ${plural}.GROUP to narrow that`,
    );
  }
  const found = whoCan(session.survey, question);
  for (const message of found.typos) session.warnings.add({ cause: 'unknown-name', message });
  const subjectsOf = ({ subject }: Holder): string[] => [subjectKey(subject)];
  const [holders, limited] = [session.fold(found.holders, subjectsOf), session.fold(found.limited, subjectsOf)];
  const { eligible } = found;
  if (flags.output === 'json') {
    printJson({ ...question.access, namespace: question.namespace, holders, limited, eligible, ...session.limits });
    return 0;
  }
  const headings = ['SUBJECT', 'CLUSTER', 'NAMESPACE', 'THROUGH'];
  const who = ({ subject, teams, cluster, via, ...place }: Holder): string[] => [
    describeHolder({ key: subjectKey(subject), teams }),
    cluster,
    namespaceCell(place),
    via,
  ];
  const heldHeadings = [...headings, 'EXPIRES', ...session.managedHeading];
  const held = (holder: Holder): string[] => [
    ...who(holder),
    holder.pending === undefined ? (holder.expiresAt ?? '-') : 'revocation pending',
    ...session.managedCell(holder),
  ];
  const asked = printable(
    `${verb} ${describeTarget(question.access)}${question.namespace && !question.clusterScoped ? ` in namespace ${question.namespace}` : ''}`,
  );
  const but = holders.length < found.holders.length ? ' but the holders that Kubernetes itself sets up' : '';
  const nobody = session.isUncertain
    ? `No holder of ${asked} was found${but && ` apart from Kubernetes' own`}, but the warnings leave that in doubt.`
    : `Nobody${but} can ${asked}${eligible.length > 0 ? ' without asking first' : ''}.`;
  const section = (title: string, columns: string[], rows: string[][]): string[] =>
    rows.length > 0 ? ['', title, ...table(columns, rows)] : [];
  const byName = limited.map((entry) => [...held(entry), entry.names.join(', ')]);
  const onRequest = eligible.map(({ terms, names, ...holder }) => [
    ...who(holder),
    terms + (names ? `, only on ${names.join(', ')}` : ''),
  ]);
  printLines([
    ...(holders.length > 0 ? [`Who can ${asked}:`, ...table(heldHeadings, holders.map(held))] : [nobody]),
    ...section('Only on objects of certain names:', [...heldHeadings, 'NAMES'], byName),
    ...section('Eligible, which is not holding it:', [...headings, 'TERMS'], onRequest),
    '',
    ...session.footer,
  ]);
  return 0;
}
