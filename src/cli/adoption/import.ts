import { join } from 'node:path';
import { type Import, planImport } from '../../domain/adoption/import.js';
import { type Proof, proveImport } from '../../domain/adoption/proof.js';
import { stateOf } from '../../domain/check/apply.js';
import { restrictionsOf } from '../../domain/grants/grant.js';
import { RBAC_PREFIX } from '../../domain/greenhouse/labels.js';
import { guardrailsIn, isEnforced } from '../../domain/guardrails/guardrail.js';
import { isObjectName, OBJECT_NAME_HINT } from '../../domain/kubernetes/names.js';
import type { KubeObject, Labels } from '../../domain/kubernetes/object.js';
import { OUR_TYPES, RESTRICTING_TYPES, TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf, type State, without } from '../../domain/kubernetes/state.js';
import { declarationsIn, isBinding } from '../../domain/review/declarations.js';
import { gapsOf, gapWarning, type MemberReading } from '../../domain/review/members.js';
import { didYouMean } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { describeCount, LIMITS } from '../../domain/values/limits.js';
import { listNames, plural, printable, quote, suggest } from '../../domain/values/text.js';
import { writeFolder } from '../../files/write-files.js';
import { demandMembers, readMemberSources, readSourceBeside } from '../members/sources.js';
import { type Source, WarningLog } from '../sources.js';
import { explainStatus, jsonChunks, printChunks, printLines, showProgress } from '../terminal.js';
import { countBindings, firstLines, skippedLines } from './binding-table.js';
import { importFiles, readBack } from './import-files.js';
import { OutFolder } from './out-folder.js';
import { type AdoptionFlags, clusterFilter, clusterNameOf, DECLARING_TYPES } from './scope.js';

interface ImportFlags extends AdoptionFlags {
  out: string;
  byLabel?: string[];
  force?: boolean;
}

export async function runImport(flags: ImportFlags): Promise<number> {
  const { namespace: organization, out, byLabel, serviceAccounts } = flags;
  demandMembers('import', flags);
  if (out === '' || out === '-') throw new InputError('--out needs the name of a folder');
  const warnings = new WarningLog();
  const source = await readSourceBeside(flags, warnings, { types: DECLARING_TYPES, isWholeNeeded: true });
  // The manifests say what the bindings do. What locks and Guardrails make of them is for the hub to decide.
  const state = RESTRICTING_TYPES.reduce<State>(without, source?.state ?? stateOf([]));
  demandLabels(flags, source);
  const members = await readMembers(flags, source, warnings);

  const options = { organization, state, members, byLabel, serviceAccounts, now: Date.now(), progress: showProgress };
  const result = planImport(options);
  demandWithinLimit(result);
  const folder = await OutFolder.read(out, state, organization);
  folder.demandNotApplied(members.values(), organization);
  const clusters = source || result.bindings.length === 0 ? [] : [...members.keys()];
  const files = importFiles(result, { organization, clusters, keptFiles: folder.keptFiles });
  const written = readBack(files, showProgress);
  folder.demandNoClash(files, written);
  const proof = proveImport(written, result.taken, options);
  const holds = proof.differences.length === 0;
  if (holds && files.size > 0) writeFolder(out, files, flags);

  const strays = folder.straysBeside(files);
  if (strays.length > 0) {
    const message = `${out} has other manifests, which the proof does not cover: ${listNames(strays)}`;
    warnings.add({ cause: 'note', message });
  }
  const notes = [...notesOn(result), ...(source ? guardrailNotes(written, source.state, options.now) : [])];
  if (!source && result.skipped.some(({ cause, name }) => cause === 'rolegate' && name.startsWith(RBAC_PREFIX)))
    notes.push(
      "Rolegate grants access on these members already. To avoid the hub's names, and to reuse its objects, add --context or --from.",
    );
  if (flags.output === 'json') {
    const imported = [...result.taken].map(([{ ref }, teamRoleBinding]) => ({ ...ref, teamRoleBinding }));
    const paths = holds ? [...files.keys()].sort().map((name) => join(out, name)) : [];
    const warned = warnings.all.map(({ message }) => message);
    await printChunks(
      jsonChunks({
        imported,
        skipped: result.skipped,
        files: paths,
        proof: { holds, ...proof },
        notes,
        warnings: warned,
      }),
    );
  } else {
    const outcome = holds ? describeOutcome(result, proof, files.size, out) : describeDifferences(proof, flags.all);
    printLines([...skippedLines(result.skipped, flags.all), ...[...notes, ...outcome].map(printable)]);
  }
  return holds ? 0 : explainStatus(1, 'the manifests would not allow exactly the same, so nothing is written');
}

/** Says which of the written bindings the hub will refuse. */
function guardrailNotes(written: KubeObject[], hub: State, now: number): string[] {
  if (!guardrailsIn(hub).some(isEnforced)) return [];
  const existing = OUR_TYPES.flatMap((type): KubeObject[] => [...listOf(hub, type)]);
  const bindings = declarationsIn(stateOf([...existing, ...written], true, hub.reserved), now).filter(isBinding);
  const refused = bindings.filter(
    ({ stored, selected, grantOn }) =>
      !hub.of(TYPES.TeamRoleBinding)?.get(stored.metadata.namespace ?? '', stored.metadata.name) &&
      selected.some((cluster) => restrictionsOf(grantOn(cluster)).some(({ effect }) => effect !== 'report')),
  );
  const names = listNames(refused.map(({ stored }) => stored.metadata.name));
  return refused[0]
    ? [`The hub will refuse TeamRoleBinding ${names}, for a Guardrail; "rolegate check" says why.`]
    : [];
}

function demandLabels({ byLabel = [], namespace }: ImportFlags, source: Source | undefined): void {
  if (byLabel.length === 0) return;
  if (!source)
    throw new InputError("--by-label needs the Clusters' labels; name the hub with --context, or give --from");
  const clusters = [...listOf(source.state, TYPES.Cluster, namespace)];
  const keys = clusters.flatMap(({ metadata }) => Object.keys(metadata.labels ?? {}));
  const unknown = byLabel.find((key) => !keys.includes(key));
  if (unknown) throw new InputError(`no Cluster has the label ${quote(unknown)}${didYouMean(suggest(unknown, keys))}`);
}

/** No command could read a folder that is past the limit. */
function demandWithinLimit({ teams, roles, bindings, advice }: Import): void {
  if (teams.length + roles.length + bindings.length <= LIMITS.objectsInFiles) return;
  const remedy = advice ? `try --by-label ${advice.labels.join()}` : 'import fewer members at a time';
  throw new InputError(
    `the manifests would be past the limit of ${describeCount(LIMITS.objectsInFiles)} objects; ${remedy}`,
  );
}

/** By the name of their Cluster. A member that is down stops the import, which would otherwise look complete. */
async function readMembers(
  flags: ImportFlags,
  source: Source | undefined,
  warnings: WarningLog,
): Promise<Map<string, MemberReading>> {
  const { namespace: organization, memberContext = [], memberFiles = [] } = flags;
  const invalid = [...memberContext, ...memberFiles].find(
    ({ cluster }) => !isObjectName(clusterNameOf(cluster, organization)),
  );
  if (invalid)
    throw new InputError(
      `${quote(invalid.cluster)} cannot be a Cluster's name; give one before an equals sign, as in prod-1=CONTEXT, and ${OBJECT_NAME_HINT}`,
    );
  const known = source && {
    clusters: [...listOf(source.state, TYPES.Cluster, organization)],
    hub: source.hub,
    demandsSameServer: true,
    ifUnknown: 'what is imported from that member grants nothing until there is one',
  };
  const { readings } = await readMemberSources(flags, known, clusterFilter(flags, source), warnings, {
    keepsLocations: false,
  });
  const gaps = gapsOf(readings);
  const unread = gaps.filter(({ read }) => read === 'not');
  if (unread.length > 0) {
    const causes = unread.slice(0, 3).map(({ cluster, cause }) => `cannot read ${cluster}: ${cause}`);
    const advice = unread.length < readings.size ? '; to import the other members alone, name them with --cluster' : '';
    throw new InputError(causes.join('; ') + advice);
  }
  for (const gap of gaps) warnings.add(gapWarning(gap, true));
  const members = new Map([...readings].map(([place, reading]) => [clusterNameOf(place, organization), reading]));
  if (members.size < readings.size) throw new InputError('a Cluster is named both with and without its organization');
  return members;
}

const describeSelector = (labels: Labels): string =>
  Object.entries(labels)
    .map((pair) => pair.join('='))
    .join();

function notesOn({ bindings, unreadGroups, advice }: Import): string[] {
  const selectors = bindings.flatMap(({ where }) =>
    'matchLabels' in where ? describeSelector(where.matchLabels) : [],
  );
  const distinct = listNames([...new Set(selectors)].sort().map((selector) => `"${selector}"`));
  return [
    ...(selectors.length > 0
      ? [
          `Selectors are in ${plural(selectors.length, 'TeamRoleBinding')}. Future Clusters with the labels ${distinct} get that access too.`,
        ]
      : []),
    ...unreadGroups.map(
      ({ matchLabels }) =>
        `No selector is written for ${describeSelector(matchLabels)}, since not every Cluster with those labels was read.`,
    ),
    ...(advice
      ? [`With --by-label ${advice.labels.join()}, there would be ${plural(advice.saves, 'TeamRoleBinding')} fewer.`]
      : []),
  ];
}

function describeOutcome(
  { teams, roles, bindings, taken }: Import,
  proof: Proof,
  files: number,
  out: string,
): string[] {
  if (taken.size === 0) return ['What was read has no binding to import, so nothing is written.'];
  const names = new Set(bindings.map(({ name }) => name));
  const declared = [...taken.values()].filter((name) => !names.has(name)).length;
  const objects = `${plural(bindings.length, 'TeamRoleBinding')}, ${plural(teams.length, 'Team')} and ${plural(roles.length, 'TeamRole')}`;
  return [
    ...(declared > 0 ? [`Existing TeamRoleBindings already stand for ${countBindings(declared)}.`] : []),
    files > 0
      ? `Imported ${countBindings(taken.size - declared)} as ${objects}, in ${plural(files, 'file')} in ${out}.`
      : 'There is nothing new, so nothing is written.',
    `Proved for ${plural(proof.subjects, 'subject')} on ${plural(proof.clusters, 'Cluster')}: the manifests allow exactly what those bindings allow.`,
  ];
}

function describeDifferences({ differences }: Proof, showsAll = false): string[] {
  return ['The proof failed:', ...firstLines(differences, (shown) => shown, showsAll)];
}
