import { stateOf } from '../../domain/check/apply.js';
import { TEAM_REF_RULE } from '../../domain/greenhouse/binding-mutation.js';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { isOpen } from '../../domain/review/entry.js';
import { emptyPlan, hasGain, type Plan, pendingAccess, planChange } from '../../domain/review/plan.js';
import { surveyOf } from '../../domain/review/survey.js';
import { gateFailure, hidesAccess, type Warning, warningsAbout } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { readFiles, type Sources } from '../../files/read.js';
import { fileWarnings } from '../../files/state.js';
import { type Located, locate } from '../findings.js';
import { type AdmittedFiles, admitFiles, type ChangeFlags, notePastClock, sourcesOf } from '../sources.js';
import { explainStatus, printJson, printLines, showProgress } from '../terminal.js';
import { markdownOf, textOf } from './output.js';

interface PlanFlags extends ChangeFlags {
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
  notePastClock(flags, admitted.warnings);
  const aboutFiles = warningsOnFiles(admitted, sources, flags);
  const located = locate(admitted);
  const errors = located.filter(({ severity }) => severity === 'error');
  const now = Date.now();
  const result =
    errors.length > 0 ? emptyPlan() : planChange(admitted.before, admitted.after, flags.at ?? now, showProgress);
  const { warnings, touched, ...changes } = result;
  // What neither the files nor the hub have does not exist.
  const aboutChange = warnings.filter(({ cause }) => cause !== 'unresolved' || !admitted.isLive);

  // The plan has its own warnings of these causes, which follow the change.
  const hub = surveyOf(stateOf(admitted.stored), { now, isLive: admitted.isLive });
  const aboutHub = hub.warnings.filter(({ cause }) => cause !== 'frozen' && cause !== 'unresolved');
  const aboutInput = [...aboutFiles, ...admitted.warnings.all.filter(hidesAccess)];
  const concerning = [...aboutInput, ...aboutChange, ...warningsAbout(aboutHub, (place) => touched.has(place))];
  const sentence = ({ message }: Warning): string => `${message}.`;
  const notes = [
    ...aboutInput.map(sentence),
    ...located.filter(isWorthANote).map((finding) => `${finding.kind} ${qualifiedName(finding)}: ${finding.message}.`),
    ...changes.notes,
    ...[...aboutChange, ...aboutHub].map(sentence),
  ];
  const planned = { ...changes, notes, pending: pendingAccess(hub) };

  const isUncertain = concerning.some(({ cause }) => cause !== 'note');
  if (flags.output === 'json') printJson({ allowed: errors.length === 0, errors, ...planned });
  else printLines((flags.output === 'markdown' ? markdownOf : textOf)({ ...planned, isUncertain }, errors));
  if (errors.length > 0) return 1;
  const failure = flags.failOn && gateFailure(foundByGate(result, flags.failOn), concerning);
  return failure ? explainStatus(failure.status, failure.reason) : 0;
}

function foundByGate(plan: Plan, failOn: string[]): string | undefined {
  if (failOn.includes('risk') && plan.risks.some(isOpen))
    return 'the change brings a new risk that is not accepted (--fail-on risk)';
  return failOn.includes('gain') && hasGain(plan) ? 'someone gains access by the change (--fail-on gain)' : undefined;
}

/** The old files may have the same paths as the new ones, so whatever is said of them says that they are the old ones. */
function warningsOnFiles({ collection, oldCollection }: AdmittedFiles, sources: Sources, flags: PlanFlags): Warning[] {
  const current = fileWarnings(collection, sources);
  const known = new Set(current.map(({ message }) => message));
  try {
    const old = (oldCollection ? fileWarnings(oldCollection) : []).filter(({ message }) => !known.has(message));
    return [...current, ...old.map((warning) => ({ ...warning, message: `In the old state, ${warning.message}` }))];
  } catch (error) {
    throw flags.oldRev && error instanceof InputError ? new InputError(`${flags.oldRev}:${error.message}`) : error;
  }
}

/** The warnings that explain why a change does less, or more, than it seems to. */
function isWorthANote({ rule, field }: Located): boolean {
  return NOTED_RULES.includes(rule) || (rule === TEAM_REF_RULE && field === 'spec.teamRefs');
}
