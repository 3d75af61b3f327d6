import pMap from 'p-map';
import type { BindingRef, Skipped } from '../../domain/adoption/candidates.js';
import { type Kept, planPruning } from '../../domain/adoption/prune.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { State } from '../../domain/kubernetes/state.js';
import { declarationsIn } from '../../domain/review/declarations.js';
import { gapWarning } from '../../domain/review/members.js';
import { append, getOrInsert } from '../../domain/values/collections.js';
import { InputError } from '../../domain/values/fault.js';
import { listNames, messageOf, printable } from '../../domain/values/text.js';
import { createFiles } from '../../files/write-files.js';
import { hasStatus, mayHaveHappened } from '../../kube/api-error.js';
import { KubeClient } from '../../kube/client.js';
import { childScope } from '../../kube/timing.js';
import { readSource, WarningLog } from '../sources.js';
import { explainStatus, jsonChunks, printChunks, printLines, showProgress } from '../terminal.js';
import { backupFiles } from './backup.js';
import { bindingTable, countBindings, REASON, skippedLines } from './binding-table.js';
import { type LiveMember, readLiveMembers, type UnreadMember } from './prune-members.js';
import { type AdoptionFlags, DECLARING_TYPES } from './scope.js';

interface PruneFlags extends AdoptionFlags {
  yes?: boolean;
  backup?: string;
}

type Covered = BindingRef & { coveredBy: string[] };
type Failed = BindingRef & { reason: string };

interface Deletion {
  member: LiveMember;
  stored: KubeObject;
  covered: Covered;
}

interface PruneResult {
  covered: Covered[];
  deleted: Covered[];
  failed: Failed[];
  kept: Kept[];
  skipped: Skipped[];
  unread: UnreadMember[];
  /** The files of the backup. */
  backup: string[];
}

export async function prune(flags: PruneFlags): Promise<number> {
  demandUsage(flags);
  const warnings = new WarningLog();
  const { state, hub } = await readSource(flags, warnings, { types: DECLARING_TYPES, isWholeNeeded: true });
  if (!hub) throw new InputError('prune needs the live hub');
  const scope = childScope();
  try {
    const { members, unread } = await readLiveMembers(flags, { state, hub }, scope.signal);
    for (const gap of unread) warnings.add(gapWarning({ ...gap, read: 'not' }, true));
    const { deletions, kept, skipped } = judge(members, state, flags, warnings);
    const files =
      flags.yes && deletions.length > 0 ? filesOfBackup(deletions, flags.backup ?? '') : new Map<string, string>();
    createFiles(files);
    const { deleted, failed } = await deleteAll(flags.yes ? deletions : []);

    const covered = deletions.map((deletion) => deletion.covered);
    const result: PruneResult = { covered, deleted, failed, kept, skipped, unread, backup: [...files.keys()] };
    if (flags.output === 'json')
      await printChunks(jsonChunks({ ...result, warnings: warnings.all.map(({ message }) => message) }));
    else if (members.length > 0) printLines(textOf(result, flags));
    const unseen = warnings.all.flatMap(({ cause, places = [] }) => (cause === 'unread-member' ? places : []));
    if (unseen.length > 0) return explainStatus(2, `${listNames(unseen)} could not be read, or not wholly`);
    return failed.length > 0 ? explainStatus(1, `${countBindings(failed.length)} could not be deleted`) : 0;
  } finally {
    scope.abort();
  }
}

function demandUsage({ memberFiles, memberContext, members, yes, backup }: PruneFlags): void {
  if (memberFiles)
    throw new InputError(
      'prune judges by what a member holds now, which files cannot show; give --member-context or --members',
    );
  if (!members && !memberContext) throw new InputError('prune needs --members or --member-context');
  if (yes && (!backup || backup === '-'))
    throw new InputError('--yes needs --backup FILE, from which the bindings can be restored');
  if (backup !== undefined && !yes)
    throw new InputError('--backup needs --yes; without both, prune only lists the bindings');
}

function judge(
  members: LiveMember[],
  hub: State,
  { serviceAccounts }: PruneFlags,
  warnings: WarningLog,
): { deletions: Deletion[]; kept: Kept[]; skipped: Skipped[] } {
  const now = Date.now();
  const declarations = declarationsIn(hub, now);
  // Two Clusters may be one API server, whose bindings can be deleted only once.
  const seen = new Set<string | undefined>();
  const all = members.map((member, index) => {
    showProgress('Comparing the bindings', index, members.length);
    const { cluster, reading, signIns } = member;
    const { name } = cluster.metadata;
    const { covered, kept, skipped, removesLastAdministrator } = planPruning({
      hub,
      now,
      declarations,
      cluster,
      reading,
      signIns,
      serviceAccounts,
    });
    if (reading.gap) warnings.add(gapWarning({ cluster: name, ...reading.gap }, true));
    if (removesLastAdministrator) {
      const message = `without these bindings, ${name} has no administrator who does not depend on Rolegate, apart from system:masters; keep a way in for the day that the hub is lost`;
      warnings.add({ cause: 'note', message });
    }
    const deletions = [...covered].flatMap(([{ binding, ref }, coveredBy]): Deletion | [] => {
      const stored = member.stored.get(binding);
      if (!stored || seen.has(stored.metadata.uid)) return [];
      seen.add(stored.metadata.uid);
      return { member, stored, covered: { ...ref, coveredBy } };
    });
    return { deletions, kept, skipped };
  });
  return {
    deletions: all.flatMap(({ deletions }) => deletions),
    kept: all.flatMap(({ kept }) => kept),
    skipped: all.flatMap(({ skipped }) => skipped),
  };
}

function filesOfBackup(deletions: Deletion[], path: string): Map<string, string> {
  const byCluster = new Map<string, KubeObject[]>();
  for (const { covered, stored } of deletions) append(byCluster, covered.cluster, stored);
  return backupFiles(path, byCluster);
}

const DELETES_AT_ONCE = 16;

async function deleteAll(deletions: Deletion[]): Promise<Pick<PruneResult, 'deleted' | 'failed'>> {
  const clients = new Map<LiveMember, KubeClient>();
  let done = 0;
  const attempt = async ({ member, stored }: Deletion): Promise<string | undefined> => {
    const client = getOrInsert(clients, member, () => new KubeClient(member.endpoint));
    const reason = await whyNotDeleted(client, stored);
    showProgress('Deleting', ++done, deletions.length);
    return reason;
  };
  const reasons = await pMap(deletions, attempt, { concurrency: DELETES_AT_ONCE });
  for (const client of clients.values()) client.close();
  return {
    deleted: deletions.flatMap(({ covered }, index) => (reasons[index] === undefined ? covered : [])),
    failed: deletions.flatMap(({ covered: { coveredBy: _, ...ref } }, index) => {
      const reason = reasons[index];
      return reason === undefined ? [] : { ...ref, reason };
    }),
  };
}

/** Deletes the binding if it is still the very one that was judged. */
async function whyNotDeleted(client: KubeClient, stored: KubeObject): Promise<string | undefined> {
  const type = stored.metadata.namespace === undefined ? TYPES.ClusterRoleBinding : TYPES.RoleBinding;
  try {
    const { finalizers = [] } = (await client.delete(type, stored, { onlyIfUnchanged: true })).metadata ?? {};
    return finalizers.length > 0 ? `it grants until its finalizer is removed: ${listNames(finalizers)}` : undefined;
  } catch (error) {
    if (hasStatus(error, 404)) return undefined;
    if (hasStatus(error, 409)) return 'it has changed since it was read; run prune again';
    return mayHaveHappened(error) ? `it may or may not be deleted: ${messageOf(error)}` : messageOf(error);
  }
}

function textOf({ covered, deleted, failed, kept, skipped, backup }: PruneResult, { yes, all }: PruneFlags): string[] {
  const coveredBy = { heading: 'COVERED BY', cell: (binding: Covered): string => listNames(binding.coveredBy, 3) };
  const staying = kept.length > 0 ? ` ${countBindings(kept.length)} must stay.` : '';
  const saved =
    backup.length > 1
      ? `${backup[0]} lists the files of the backup.`
      : `The backup of ${covered[0]?.cluster} is ${backup[0]}.`;
  const summary = yes
    ? `Deleted ${countBindings(deleted.length)}.${staying} ${saved}`
    : `${countBindings(covered.length)} can be deleted.${staying} To delete, add --yes --backup FILE.`;
  return [
    ...bindingTable(yes ? 'Deleted:' : 'Covered:', yes ? deleted : covered, coveredBy, all),
    ...bindingTable('Could not be deleted:', failed, REASON, true),
    ...bindingTable('Must stay:', kept, REASON, all),
    ...skippedLines(skipped, all),
    printable(covered.length > 0 ? summary : `No binding can be deleted.${staying}`),
  ];
}
