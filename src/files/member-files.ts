import { RBAC_KINDS, rbacKindOf, rbacTypeFault } from '../domain/check/rbac-manifests.js';
import { describeObject } from '../domain/rbac/managed.js';
import { type Definition, definitionReader, memberObjects } from '../domain/review/member-files.js';
import type { MemberReading } from '../domain/review/members.js';
import { UNKNOWN_NAMESPACE } from '../domain/review/places.js';
import { summarized, type Warning } from '../domain/review/warnings.js';
import { describeFault, InputError } from '../domain/values/fault.js';
import { dig, isObject } from '../domain/values/json.js';
import type { Progress } from '../domain/values/progress.js';
import { listNames, printable, quote } from '../domain/values/text.js';
import { kustomizationsAmong } from './kustomizations.js';
import { isTemplated, type Manifest, placeOf, type Scan, scanFiles } from './manifests.js';
import { isKustomizationFile, readFiles } from './read.js';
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

type Placed = Definition & { manifest: Manifest };

const RENDER = 'render it with kubectl kustomize, and give that output';

/** The RBAC of one cluster, from dumps or from a repository. What may hold RBAC and cannot be read is a warning. */
export async function readMemberFiles(
  paths: string[],
  { exclude, progress, warn }: MemberFileOptions,
): Promise<MemberFiles> {
  const scans = scanFiles(await readFiles({ paths, exclude, progress }), UNKNOWN_NAMESPACE, RBAC_KINDS);
  const [only] = scans;
  if (only?.broken && scans.length === 1 && only.file.within === undefined)
    throw new InputError(describeFileFault(only.broken));

  const { unrendered, isPatch } = kustomizationsAmong(scans);
  const read = definitionReader();
  const unread: string[] = [];
  const definitions: Placed[] = [];
  for (const scan of scans) {
    if (patchesRbac(scan) || (isPatch(scan) && scan.isOurs))
      unread.push(`${scan.file.path}:1: this patches RBAC, and the patch is not applied; ${RENDER}`);
    if (isPatch(scan)) continue;
    unread.push(...scan.faults.map(describeFileFault));
    for (const manifest of scan.manifests) {
      const { definition, fault } = readManifest(manifest, read);
      if (definition) definitions.push({ ...definition, manifest });
      if (fault) unread.push(`${placeOf(manifest, fault.field)}: ${describeFault(fault)}`);
    }
  }
  const changing: string[] = [];
  for (const { file, reachesOut } of unrendered) {
    if (reachesOut) unread.push(`${file.path}:1: this kustomization takes in files that are not read; ${RENDER}`);
    else
      changing.push(`${file.path}:1: the files of this kustomization are read as they stand; to apply it, ${RENDER}`);
  }

  const { objects, conflicts } = memberObjects(definitions);
  const warnOf = (cause: Warning['cause'], messages: string[], others: string): void => {
    const warnings = messages.map((message) => ({ cause, message }));
    for (const warning of summarized(warnings, others)) warn(warning);
  };
  const where = listNames(paths.map((path) => (path === '-' ? 'standard input' : path)));
  warnOf('unread-input', unread, `files or objects in ${where} are not wholly read`);
  warnOf('note', changing, `kustomizations in ${where} are not applied`);
  warnOf('note', conflicts.map(describeConflict), `objects in ${where} are defined in different ways`);
  if (definitions.every(({ object }) => object.kind === 'Namespace'))
    warn({ cause: 'no-objects', message: `there is no Role, ClusterRole or binding in ${where}` });
  return { reading: { objects, isFromFiles: true }, locations: locationsOf(definitions) };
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
  let fault = kind === 'Namespace' || dig(object, 'metadata', 'uid') ? undefined : templateFault(object);
  const definition = read(kind, object, (field, message) => {
    fault ??= { field, message };
  });
  return { definition, fault };
}

const DECIDING_FIELDS = ['metadata.name', 'metadata.namespace', 'rules', 'aggregationRule', 'roleRef', 'subjects'];

/** A placeholder in quotes, or one such as `${team}`, is valid YAML. */
function templateFault(object: unknown): FieldFault | undefined {
  const search = (value: unknown, field: string): FieldFault[] => {
    if (Array.isArray(value)) return value.flatMap((entry, index) => search(entry, `${field}[${index}]`));
    if (isObject(value))
      return Object.entries(value).flatMap(([key, entry]) => search(entry, `${field}.${printable(key)}`));
    return isTemplated(value)
      ? [{ field, message: `${quote(String(value))} is a placeholder; render the file first` }]
      : [];
  };
  return DECIDING_FIELDS.flatMap((field) => search(dig(object, ...field.split('.')), field))[0];
}

/** Whether a file is a JSON patch of RBAC's own fields, or a kustomization that names RBAC as what it changes. */
function patchesRbac({ file, head }: Scan): boolean {
  if (Array.isArray(head))
    return head.some((step) => dig(step, 'op') && /^\/(rules|subjects|roleRef)\b/.test(String(dig(step, 'path'))));
  if (!isKustomizationFile(file.path)) return false;
  const changes = ['patches', 'patchesJson6902', 'patchesStrategicMerge', 'replacements'].map((key) => dig(head, key));
  return /\bkind\W+(Cluster)?Role(Binding)?\b/.test(JSON.stringify(changes));
}

function describeConflict(ways: Placed[]): string {
  const [{ object } = { object: undefined }] = ways;
  const places = listNames(
    ways.map(({ manifest }) => placeOf(manifest, '')),
    3,
  );
  const outcome = object?.roleRef ? 'each counts' : 'they count together';
  return `${object && printable(describeObject(object))} is defined in different ways, at ${places}; ${outcome}`;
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
