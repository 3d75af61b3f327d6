import { RBAC_KINDS, type RbacKind, rbacKindOf, rbacTypeFault } from '../domain/check/rbac-manifests.js';
import { UNKNOWN_NAMESPACE } from '../domain/kubernetes/names.js';
import { describeObject } from '../domain/rbac/managed.js';
import {
  type Conflict,
  type Definition,
  definitionReader,
  differInMeaning,
  memberObjects,
} from '../domain/review/member-files.js';
import type { MemberReading } from '../domain/review/members.js';
import { summarized, type Warning } from '../domain/review/warnings.js';
import { describeFault, InputError } from '../domain/values/fault.js';
import { dig, isObject } from '../domain/values/json.js';
import type { Progress } from '../domain/values/progress.js';
import { listNames, printable, quote } from '../domain/values/text.js';
import { kustomizationsAmong } from './kustomizations.js';
import { isTemplated, type Manifest, placeOf, type Scan, scanFiles } from './manifests.js';
import { patchesRbac, rbacLineIn, SOURCE_NAME } from './rbac-sources.js';
import { readFiles, type SourceFile } from './read.js';
import { describeFileFault } from './state.js';

interface MemberFileOptions {
  exclude?: string[] | undefined;
  progress?: Progress | undefined;
  warn(warning: Warning): void;
}

interface MemberFiles {
  reading: MemberReading;
  /** By `describeObject`. Of several definitions it has the first, and an assumed built-in role has none. */
  locations: Map<string, { file: string; line: number }>;
}

type Placed = Definition & { manifest: Manifest; fault: string | undefined };

/** The RBAC of one cluster, from dumps or from a repository. What may hold RBAC and cannot be read is a warning. */
export async function readMemberFiles(
  paths: string[],
  { exclude, progress, warn }: MemberFileOptions,
): Promise<MemberFiles> {
  const listing = await readFiles({ paths, exclude, progress, alsoNamed: SOURCE_NAME });
  const isSource = ({ within }: SourceFile): boolean => within !== undefined && SOURCE_NAME.test(within);
  const files = listing.files.filter((file) => !isSource(file));
  const scans = scanFiles({ ...listing, files }, UNKNOWN_NAMESPACE, RBAC_KINDS);
  const [only] = scans;
  if (only?.broken && paths.length === 1 && only.file.within === undefined)
    throw new InputError(describeFileFault(only.broken));

  const { unrendered, isPatch } = kustomizationsAmong(scans);
  const { definitions, faults } = definitionsIn(scans.filter((scan) => !isPatch(scan)));
  const { objects, conflicts } = memberObjects(definitions);
  const patches = scans.filter((scan) => patchesRbac(scan) || (isPatch(scan) && scan.isOurs));
  const incomplete = unrendered.filter(({ reachesOut }) => reachesOut);
  const named = new Set([...patches, ...incomplete].map(({ file }) => file));

  const where = listNames(paths.map((path) => (path === '-' ? 'standard input' : path)));
  const warnOf = (cause: Warning['cause'], messages: string[], others: string): void => {
    const warnings = messages.map((message) => ({ cause, message }));
    for (const warning of summarized(warnings, others)) warn(warning);
  };
  warnOf('unread-input', faults, `files or objects in ${where} are not wholly read`);
  warnOf(
    'unread-input',
    listing.files.filter(isSource).flatMap(describeSource),
    `templates or Terraform files in ${where} declare RBAC`,
  );
  warnOf(
    'unread-input',
    [
      ...patches.map(needsKustomize('this patches RBAC, and the patch is not applied')),
      ...incomplete.map(needsKustomize('this kustomization takes in files that are not read')),
    ],
    `files in ${where} need kustomize`,
  );
  warnOf(
    'note',
    unrendered
      .filter(({ file }) => !named.has(file))
      .map(needsKustomize('this kustomization is not applied, so its files are read as they stand')),
    `kustomizations in ${where} are not applied`,
  );
  warnOf('note', conflicts.map(describeConflict), `objects in ${where} are defined in different ways`);
  if (definitions.every(({ object }) => object.kind === 'Namespace'))
    warn({ cause: 'no-objects', message: `there is no Role, ClusterRole or binding in ${where}` });
  else
    warnOf(
      'unread-input',
      scans
        .filter(isFailedExport)
        .map(({ file }) => `${file.path}:1: this file has no RBAC; if it is a dump, export it again`),
      `files in ${where} have no RBAC`,
    );
  const reading = { objects, isFromFiles: true, faults: faultsByObject(definitions, conflicts) };
  return { reading, locations: locationsOf(definitions) };
}

function faultsByObject(definitions: Placed[], conflicts: Conflict<Placed>[]): Map<string, string> {
  const faults = new Map<string, string>();
  for (const conflict of conflicts.filter(differInMeaning))
    faults.set(describeObject(conflict.object), `it is ${describeWays(conflict)}`);
  for (const { object, fault } of definitions) if (fault) faults.set(describeObject(object), fault);
  return faults;
}

/** Whether a file that the user named has nothing to read. A List without items is a true answer, and is not meant. */
function isFailedExport({ file, manifests, faults, head }: Scan): boolean {
  return file.within === undefined && manifests.length + faults.length === 0 && !Array.isArray(dig(head, 'items'));
}

const needsKustomize =
  (cause: string) =>
  ({ file }: { file: SourceFile }): string =>
    `${file.path}:1: ${cause}; give the output of kubectl kustomize instead`;

function describeSource(file: SourceFile): string[] {
  const line = rbacLineIn(file);
  if (line === undefined) return [];
  return [
    `${file.path}:${line}: this declares RBAC, but is no manifest and is not read; give a dump of the cluster, or leave it out with --exclude`,
  ];
}

function definitionsIn(scans: Scan[]): { definitions: Placed[]; faults: string[] } {
  const read = definitionReader();
  const definitions: Placed[] = [];
  const faults: string[] = [];
  for (const scan of scans) {
    for (const fault of scan.faults) faults.push(describeFileFault(fault));
    for (const manifest of scan.manifests) {
      const { definition, fault } = readManifest(manifest, read);
      const described = fault && `${placeOf(manifest, fault.field)}: ${describeFault(fault)}`;
      if (definition) definitions.push({ ...definition, manifest, fault: described });
      if (described) faults.push(described);
    }
  }
  return { definitions, faults };
}

interface FieldFault {
  field: string;
  message: string;
}

/** What can be read of a manifest, and its first fault. */
function readManifest(
  { type, object }: Manifest,
  read: ReturnType<typeof definitionReader>,
): { definition?: Definition | undefined; fault?: FieldFault | undefined } {
  const kind = type.group === '' && type.kind === 'Namespace' ? 'Namespace' : rbacKindOf(type);
  if (!kind) return RBAC_KINDS.includes(type) ? { fault: rbacTypeFault(type) } : {};
  // What an API server has stored is no template, whatever it looks like.
  let fault = kind === 'Namespace' || dig(object, 'metadata', 'uid') ? undefined : templateFault(kind, object);
  const definition = read(kind, object, (field, message) => {
    fault ??= { field, message };
  });
  return { definition, fault };
}

const DECIDING_FIELDS = ['metadata.name', 'metadata.namespace', 'rules', 'aggregationRule', 'roleRef', 'subjects'];

/** A placeholder in quotes, or one such as `${team}`, is valid YAML. */
function templateFault(kind: RbacKind, object: unknown): FieldFault | undefined {
  const search = (value: unknown, field: string): FieldFault[] => {
    if (Array.isArray(value)) return value.flatMap((entry, index) => search(entry, `${field}[${index}]`));
    if (isObject(value))
      return Object.entries(value).flatMap(([key, entry]) => search(entry, `${field}.${printable(key)}`));
    return isTemplated(value)
      ? [{ field, message: `${quote(String(value))} is a placeholder; render the file first` }]
      : [];
  };
  // A ClusterRole's labels decide which roles collect it.
  const fields = kind === 'ClusterRole' ? [...DECIDING_FIELDS, 'metadata.labels'] : DECIDING_FIELDS;
  return fields.flatMap((field) => search(dig(object, ...field.split('.')), field))[0];
}

function describeWays({ ways }: Conflict<Placed>): string {
  return `defined in different ways, at ${listNames(
    ways.map(({ manifest }) => placeOf(manifest, '')),
    3,
  )}`;
}

function describeConflict(conflict: Conflict<Placed>): string {
  const { object } = conflict;
  const outcome = object.roleRef ? 'each of them counts' : 'they count together';
  return `${printable(describeObject(object))} is ${describeWays(conflict)}; ${outcome}`;
}

/** Finding a line means parsing its document again, and few are ever shown, so each is found when it is asked for. */
function locationsOf(definitions: Placed[]): MemberFiles['locations'] {
  const locations: MemberFiles['locations'] = new Map();
  for (const { object, manifest } of definitions) {
    if (locations.has(describeObject(object))) continue;
    let line: number | undefined;
    locations.set(describeObject(object), {
      file: manifest.file,
      get line() {
        line ??= manifest.lineOf('');
        return line;
      },
    });
  }
  return locations;
}
