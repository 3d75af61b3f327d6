import { stateOf } from '../../domain/check/apply.js';
import { TEAM_REF_RULE } from '../../domain/greenhouse/binding-mutation.js';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { isOpen } from '../../domain/review/entry.js';
import { emptyPlan, hasGain, pendingAccess, planChange } from '../../domain/review/plan.js';
import { readFiles } from '../../files/read.js';
import { demandClarity, describeEmptiness } from '../../files/state.js';
import { type Located, locate } from '../findings.js';
import { admitFiles, type ChangeFlags, demandClarityOfOld, sourcesOf } from '../sources.js';
import { explainStatus, printJson, printLines, showProgress } from '../terminal.js';
import { markdownOf, textOf } from './output.js';

export interface PlanFlags extends ChangeFlags {
  output: 'text' | 'json' | 'markdown';
  failOn?: string[];
}

const NOTED_RULES = [
  'namespace-not-owned',
  'project-owner-moved',
  'key-without-effect',
  'teamrole-default-edited',
  'team-default-edited',
  'organization-bindings-stay',
  'authz-role-lifts-deny',
];

export async function plan(paths: string[], flags: PlanFlags): Promise<number> {
  const sources = sourcesOf(paths, flags);
  const admitted = await admitFiles(sources, await readFiles(sources), flags, {
    prunesByDefault: true,
    contextIsOld: true,
  });
  const { before, after, inventory, oldInventory } = admitted;
  const doubts = inventory.read.length === 0 ? [describeEmptiness(sources)] : [];
  demandClarity(inventory, (doubt) => doubts.push(doubt));
  const known = new Set(doubts);
  if (oldInventory)
    demandClarityOfOld(oldInventory, flags, (doubt) => known.has(doubt) || doubts.push(`In the old state, ${doubt}`));
  const located = locate(admitted);
  const errors = located.filter(({ severity }) => severity === 'error');
  const result = errors.length > 0 ? emptyPlan() : planChange(before, after, flags.at ?? Date.now(), showProgress);
  const lingering = pendingAccess(stateOf(admitted.context ?? []), Date.now());
  const telling = located.filter(isWorthANote);
  const planned = {
    ...result,
    pending: lingering.pending,
    notes: [
      ...doubts.map((doubt) => `${doubt}.`),
      ...telling.map((finding) => `${finding.kind} ${qualifiedName(finding)}: ${finding.message}.`),
      ...result.notes,
      ...lingering.doubts.map((doubt) => `${doubt}.`),
    ],
  };

  if (flags.output === 'json') printJson({ allowed: errors.length === 0, errors, ...planned });
  else printLines((flags.output === 'markdown' ? markdownOf : textOf)(planned, errors));
  if (errors.length > 0) return 1;
  if (flags.failOn?.includes('risk') && result.risks.some(isOpen))
    return explainStatus(1, 'the change brings a new risk that is not accepted (--fail-on risk)');
  if (flags.failOn?.includes('gain') && hasGain(result))
    return explainStatus(1, 'someone gains access by the change (--fail-on gain)');
  return 0;
}

/** The warnings that explain why a change does less, or more, than it seems to. */
function isWorthANote({ rule, field }: Located): boolean {
  return NOTED_RULES.includes(rule) || (rule === TEAM_REF_RULE && field === 'spec.teamRefs');
}
