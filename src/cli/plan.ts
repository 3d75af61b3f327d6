import { stateOf } from '../domain/check/apply.js';
import { TEAM_REF_RULE } from '../domain/greenhouse/binding-mutation.js';
import { guardrailsIn } from '../domain/guardrails/guardrail.js';
import { qualifiedName } from '../domain/kubernetes/object.js';
import { TYPES } from '../domain/kubernetes/resource-types.js';
import { listOf } from '../domain/kubernetes/state.js';
import { isOpen } from '../domain/review/entry.js';
import { gapsOf, gapWarning, whollyRead } from '../domain/review/members.js';
import { changesNothing, emptyPlan, hasGain, type Plan, pendingAccess, planChange } from '../domain/review/plan.js';
import { acceptanceNotes } from '../domain/review/plan-notes.js';
import { surveyOf } from '../domain/review/survey.js';
import { gateFailure, hidesAccess, type Warning, warningsAbout } from '../domain/review/warnings.js';
import { InputError } from '../domain/values/fault.js';
import { listNames } from '../domain/values/text.js';
import { readFiles, type Sources } from '../files/read.js';
import { fileWarnings } from '../files/state.js';
import { type Located, locate } from './findings.js';
import {
  type MemberFlags,
  type Members,
  readMemberSources,
  readsMembers,
  refuseUnusedFleetConfig,
} from './members/sources.js';
import { markdownOf, textOf } from './plan-text.js';
import { describeRead } from './review/coverage.js';
import {
  type AdmittedFiles,
  admitFiles,
  type ChangeFlags,
  LACKS_GUARDRAILS,
  notePastClock,
  sourcesOf,
} from './sources.js';
import { explainStatus, printJson, printLines, showProgress } from './terminal.js';

interface PlanFlags extends ChangeFlags, MemberFlags {
  output: 'text' | 'json' | 'markdown';
  failOn?: string[];
  standingOnly?: boolean;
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

const NO_OLD_STATE: Warning = {
  cause: 'no-old-state',
  message: 'Only the files were read; to see what they change, add --old-hub, --old-rev, --old or --from',
};

export async function plan(paths: string[], flags: PlanFlags): Promise<number> {
  const sources = sourcesOf(paths, flags);
  refuseUnusedFleetConfig(flags);
  const admitted = await admitFiles(sources, await readFiles(sources), withHubNamed(flags), {
    prunesByDefault: true,
    contextIsOld: true,
  });
  notePastClock(flags, admitted.warnings);
  const aboutFiles = warningsOnFiles(admitted, sources, flags);
  const located = locate(admitted);
  const errors = located.filter(({ severity }) => severity === 'error');
  const now = Date.now();
  const hasOldState = Boolean(admitted.isLive || admitted.oldCollection || flags.from);
  const options = { progress: showProgress, standingOnly: flags.standingOnly, hasOldState };
  const planWith = (members?: Members): Plan =>
    planChange(admitted.before, admitted.after, flags.at ?? now, { ...options, members: members?.readings });
  const members = errors.length === 0 && readsMembers(flags) ? await readMembers(flags, admitted, planWith) : undefined;
  const result = errors.length > 0 ? emptyPlan() : planWith(members);
  const { warnings, touched, ...changes } = result;
  // What neither the files nor the hub have does not exist.
  const aboutChange = warnings.filter(({ cause }) => cause !== 'unresolved' || !admitted.isLive);

  // The plan has its own warnings of these causes, which follow the change.
  const hub = surveyOf(stateOf(admitted.stored), { now, isLive: admitted.isLive });
  const gaps = gapsOf(members?.readings);
  const aboutHub = [
    ...hub.warnings.filter(({ cause }) => cause !== 'frozen' && cause !== 'unresolved'),
    ...gaps.map((gap) => gapWarning(gap, false)),
  ];
  const aboutInput = [...aboutFiles, ...admitted.warnings.all.filter(hidesAccess), ...guardrailWarnings(admitted)];
  // A Team, a role or a Guardrail changes access only through the bindings that are there already.
  if (!hasOldState && errors.length === 0 && changesNothing(result)) aboutInput.push(NO_OLD_STATE);
  const concerning = [...aboutInput, ...aboutChange, ...warningsAbout(aboutHub, (place) => touched.has(place))];
  const sentence = ({ message }: Warning): string => `${message}.`;
  const notes = [
    ...aboutInput.map(sentence),
    ...acceptanceNotes(changes.widenedAcceptances),
    ...located.filter(isWorthANote).map((finding) => `${finding.kind} ${qualifiedName(finding)}: ${finding.message}.`),
    ...changes.notes,
    ...[...aboutChange, ...aboutHub].map(sentence),
  ];
  const planned = { ...changes, notes, pending: pendingAccess(hub) };

  const isUncertain = concerning.some(({ cause }) => cause !== 'note');
  const membersRead = members?.readings.size ? describeRead(members) : undefined;
  if (flags.output === 'json')
    printJson({
      allowed: errors.length === 0,
      errors,
      ...planned,
      members: members && { read: whollyRead(members.readings), gaps },
    });
  else
    printLines((flags.output === 'markdown' ? markdownOf : textOf)({ ...planned, isUncertain, membersRead }, errors));
  if (errors.length > 0) return 1;
  const failure =
    flags.failOn && gateFailure(foundByGate(result, flags.failOn), [...concerning, ...admitted.warnings.forGates]);
  return failure ? explainStatus(failure.status, failure.reason) : 0;
}

/** Without the hub's Guardrails, a plan may show more than will be granted. It hides something only if it changes one. */
function guardrailWarnings({ lacksGuardrails, after, oldCollection }: AdmittedFiles): Warning[] {
  if (!lacksGuardrails) return [];
  return guardrailsIn(after).length > 0 && !oldCollection
    ? [{ cause: 'unread-input', message: `As ${LACKS_GUARDRAILS}, it is not known whether the files weaken one` }]
    : [{ cause: 'note', message: `As ${LACKS_GUARDRAILS}, the hub may refuse this change, or hold some of it back` }];
}

/** `--members` needs the hub. Beside `--member-context`, `--kubeconfig` alone only says where the contexts are. */
function withHubNamed(flags: PlanFlags): PlanFlags {
  const { members, oldHub, context, memberContext } = flags;
  if (members) return { ...flags, oldHub: true };
  return memberContext && !oldHub && !context ? { ...flags, kubeconfig: undefined } : flags;
}

/** A fleet may be large, so of its members only those are read that the change touches. */
function readMembers(flags: PlanFlags, admitted: AdmittedFiles, planOffline: () => Plan): Promise<Members> {
  const { before, after, hub, warnings } = admitted;
  const all = [before, after].flatMap((state) => [...listOf(state, TYPES.Cluster)]);
  const clusters = [...new Map(all.map((cluster) => [qualifiedName(cluster.metadata), cluster])).values()];
  const touched = flags.members ? planOffline().touched : undefined;
  const known = { clusters, hub, ifUnknown: 'what that member holds is not counted', demandsSameServer: true };
  return readMemberSources(flags, known, (place) => touched?.has(place) ?? true, warnings, { keepsLocations: false });
}

function foundByGate(plan: Plan, failOn: string[]): string | undefined {
  if (plan.weakened[0])
    return `the change weakens Guardrail ${listNames(plan.weakened.map(({ guardrail }) => guardrail))} (--fail-on)`;
  if (failOn.includes('any-risk') && plan.risks.length > 0) return 'the change brings a new risk (--fail-on any-risk)';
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
