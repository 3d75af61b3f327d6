import { isPattern } from '../domain/kubernetes/namespace-pattern.js';
import { describeTarget } from '../domain/rbac/evaluation.js';
import { resolveResource, SUBRESOURCES } from '../domain/rbac/resource-names.js';
import { describeSubject } from '../domain/review/holdings.js';
import { invalidSources } from '../domain/review/invalid-sources.js';
import type { Place } from '../domain/review/places.js';
import { doubtAboutCluster } from '../domain/review/question-doubts.js';
import { whoCan as findHolders, type Holder, type Question } from '../domain/review/who-can.js';
import { InputError } from '../domain/values/input-error.js';
import { printable } from '../domain/values/text.js';
import { readState, type SourceFlags } from './sources.js';
import { printJson, printLines, table, warn } from './terminal.js';

export interface WhoCanFlags extends SourceFlags {
  output: 'text' | 'json';
  subresource?: string;
  name?: string;
  cluster?: string;
}

const COVERAGE = 'This covers the RBAC that Rolegate manages. Other RBAC on a cluster may grant more.';

function questionOf(verb: string, target: string, flags: WhoCanFlags): Question {
  if (verb === '' || target === '') throw new InputError('give a verb and a resource, as in: who-can get pods');
  if (target.startsWith('/')) return { access: { verb, url: target }, clusterScoped: true };
  const [type = '', second, third] = target.split('/');
  // kubectl reads TYPE/NAME, and RBAC writes TYPE/SUBRESOURCE. People use both.
  const secondIsSubresource =
    third === undefined && !flags.subresource && (flags.name !== undefined || SUBRESOURCES.includes(second ?? ''));
  const subresource = flags.subresource ?? (secondIsSubresource ? second : third);
  const name = flags.name ?? (secondIsSubresource ? undefined : second);
  const { group, plural, namespaced = true } = resolveResource(type);
  if (group === undefined)
    warn(
      `${plural} is not a resource that Rolegate knows, so rules for any API group count; write ${plural}.GROUP to narrow that`,
    );
  return {
    access: { verb, group, resource: subresource ? `${plural}/${subresource}` : plural, name },
    clusterScoped: !namespaced,
    isGroupGuessed: !type.includes('.'),
    namespace: flags.namespace,
  };
}

/** A bare `*` has always meant the whole cluster here, so a pattern says that it is one. */
function namespaceCell({ namespace, namespaceSelector }: Place): string {
  if (namespace === undefined || !isPattern(namespace)) return namespace ?? '*';
  return `${namespace} (pattern${namespaceSelector ? `, if labelled ${namespaceSelector}` : ''})`;
}

export async function whoCan(verb: string, target: string, flags: WhoCanFlags): Promise<number> {
  const question = questionOf(verb, target, flags);
  const warnings: string[] = [];
  const doubt = (message: string): void => {
    warnings.push(message);
    warn(message);
  };
  const state = await readState(flags, { onDoubt: doubt });
  for (const source of invalidSources(state))
    doubt(`${source} is invalid: it is left out, but may still hold what it was granted earlier`);
  const found = findHolders(state, question, flags.at ?? Date.now());
  for (const message of [...found.doubts, flags.cluster && doubtAboutCluster(flags.cluster, state)])
    if (message) doubt(message);
  const isAsked = ({ cluster }: Holder): boolean =>
    !flags.cluster || cluster === flags.cluster || cluster.endsWith(`/${flags.cluster}`);
  const [holders, limited] = [found.holders.filter(isAsked), found.limited.filter(isAsked)];
  const eligible = found.eligible.filter(isAsked);
  if (flags.output === 'json') {
    printJson({
      ...question.access,
      namespace: question.namespace,
      holders,
      limited,
      eligible,
      warnings,
      coverage: COVERAGE,
    });
    return 0;
  }
  const headings = ['SUBJECT', 'CLUSTER', 'NAMESPACE', 'THROUGH', 'EXPIRES'];
  const row = ({ subject, teams, cluster, via, expiresAt = '-', ...place }: Holder): string[] => [
    describeSubject(subject, teams),
    cluster,
    namespaceCell(place),
    via,
    expiresAt,
  ];
  const asked = printable(
    `${verb} ${describeTarget(question.access)}${question.namespace && !question.clusterScoped ? ` in namespace ${question.namespace}` : ''}`,
  );
  const nobody =
    warnings.length > 0
      ? `No holder of ${asked} was found, but the warnings leave that in doubt.`
      : `Nobody can ${asked}${eligible.length > 0 ? ' without asking first' : ''}.`;
  printLines([
    ...(holders.length > 0 ? [`Who can ${asked}:`, ...table(headings, holders.map(row))] : [nobody]),
    ...(limited.length > 0
      ? [
          '',
          'Only on objects of certain names:',
          ...table(
            [...headings, 'NAMES'],
            limited.map((entry) => [...row(entry), entry.names.join(', ')]),
          ),
        ]
      : []),
    ...(eligible.length > 0
      ? [
          '',
          'Eligible, which is not holding it:',
          ...table(
            [...headings.slice(0, -1), 'TERMS'],
            eligible.map((entry) => [
              ...row(entry).slice(0, -1),
              entry.terms + (entry.names ? `, only on ${entry.names.join(', ')}` : ''),
            ]),
          ),
        ]
      : []),
    '',
    COVERAGE,
  ]);
  return 0;
}
