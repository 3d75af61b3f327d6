import { OUR_KINDS, type SoughtKinds } from '../domain/check/sought-kinds.js';
import { shortHash } from '../domain/kubernetes/generated-names.js';
import { type ResourceType, typeOf } from '../domain/kubernetes/resource-types.js';
import { fieldSegments } from '../domain/values/fault.js';
import { dig, isAbsent, isObject, type JsonObject } from '../domain/values/json.js';
import { describeCount, LIMITS } from '../domain/values/limits.js';
import { NO_PROGRESS } from '../domain/values/progress.js';
import { countObjects, type DocumentOptions, readDocuments, type SourceDocument } from './documents.js';
import { decode, decodeLossily } from './encoding.js';
import { isKustomizationFile, type Listing, pastLimit, type SourceFile } from './read.js';
import { KEY_IS_NOT_TEXT, RENDER_FIRST, SyntaxFault } from './yaml.js';

export interface Manifest {
  file: string;
  type: ResourceType;
  /** As written, with the namespace filled in or taken out as the API server would. */
  object: JsonObject;
  lineOf(field: string): number;
  /** A kustomization may rename or move it, so another manifest of the same name need not be the same object. */
  standsAlone?: boolean;
}

/** What kubectl would take for one object, whether or not it is one. */
interface DocumentEntry {
  value: unknown;
  /** Why kubectl takes it for no object, if that is not plain to see. */
  fault?: string | undefined;
  /** SOPS has encrypted its document, though perhaps only some values. */
  isFromSops: boolean;
  lineOf(field: string): number;
}

/**
 * A document's objects. To kubectl, anything with `items` is a list, whatever its kind, and an item with neither kind
 * nor apiVersion takes them from the list.
 */
function entriesOf(document: SourceDocument, { isForKubectl }: SoughtKinds): DocumentEntry[] {
  const entries: DocumentEntry[] = [];
  const isFromSops = isObject(dig(document.value, 'sops'));
  const visit = (value: unknown, path: string[]): void => {
    const isTop = path.length === 0;
    const add = (fault?: string): void =>
      void entries.push({
        value,
        fault,
        isFromSops,
        lineOf: (field) => document.lineOf([...path, ...fieldSegments(field)]),
      });
    const items = dig(value, 'items');
    if (Array.isArray(value) && isTop) {
      for (const [index, item] of value.entries()) visit(item, [String(index)]);
    } else if (isObject(value) && Array.isArray(items)) {
      const fault = isForKubectl ? listFault(value, isTop) : signOfPartialList(value);
      if (fault) add(fault);
      for (const [index, item] of items.entries()) visit(typedAfter(value, item), [...path, 'items', String(index)]);
    } else if (isTop && items !== undefined) {
      if (items !== null || !String(dig(value, 'kind')).endsWith('List'))
        add('kubectl takes whatever has "items" for a list; rename that key, or check its indentation');
    } else if (!isTop || value !== null) add();
  };
  visit(document.value, []);
  return entries;
}

function listFault({ kind }: JsonObject, isTop: boolean): string | undefined {
  return isTop && kind ? undefined : `kubectl cannot read a list ${isTop ? 'without a kind' : 'inside a list'}`;
}

function signOfPartialList(list: JsonObject): string | undefined {
  // kubectl prints a List's kind after its items, and YAML that stops early is still valid.
  if (list.apiVersion && !list.kind) return 'this List has no kind, so the file may be cut off; export it again';
  return dig(list, 'metadata', 'continue') ? 'this List is one page of several; export it with kubectl get' : undefined;
}

function typedAfter({ apiVersion, kind }: JsonObject, item: unknown): unknown {
  if (!isObject(item) || item.kind || item.apiVersion || typeof kind !== 'string') return item;
  return { ...item, apiVersion, kind: kind.replace(/List$/, '') || undefined };
}

/** `undefined` if the entry is no Kubernetes object. */
function manifestOf(entry: DocumentEntry, file: string, defaultNamespace: string): Manifest | undefined {
  const { value, fault, lineOf } = entry;
  if (!isObject(value) || fault) return undefined;
  const { apiVersion, kind } = value;
  if (typeof apiVersion !== 'string' || typeof kind !== 'string' || !apiVersion || !kind) return undefined;
  const type = typeOf(apiVersion, kind);
  const object = withNamespace(value, type, defaultNamespace);
  return { file, type, object: withGeneratedName(object, () => `${file}:${lineOf('')}`), lineOf };
}

function withNamespace(object: JsonObject, { namespaced }: ResourceType, fallback: string): JsonObject {
  if (!isObject(object.metadata)) return object;
  const { namespace: given, ...metadata } = object.metadata;
  return {
    ...object,
    metadata: namespaced ? { ...metadata, namespace: isAbsent(given) || given === '' ? fallback : given } : metadata,
  };
}

/** The API server ends a generated name in five characters of its choice. These stand in for them. */
function withGeneratedName(object: JsonObject, place: () => string): JsonObject {
  const { metadata } = object;
  if (!isObject(metadata) || metadata.name || typeof metadata.generateName !== 'string' || !metadata.generateName)
    return object;
  return { ...object, metadata: { ...metadata, name: metadata.generateName.slice(0, 58) + shortHash(place(), 5) } };
}

export function placeOf({ file, lineOf }: Manifest, field: string): string {
  return `${file}:${lineOf(field)}`;
}

// What can be told from the bare text of a file, without parsing it.

const TEMPLATE = /\{\{|\{%|<%|\$[{(]|^\$\w/;
const SEALED = /^(.GITCRYPT|\$ANSIBLE_VAULT;|age-encryption\.org\/|-----BEGIN (AGE ENCRYPTED FILE|PGP MESSAGE)-----)/;
const SOPS_VALUE = /^ENC\[\w+,data:/;
/** `kind: X`, `"kind": "X"` or, with the colon lost, `kind X`. The first group is set at the top of a YAML document. */
const TYPE_FIELD = /(?:(^)|(?<=[\s{,]))["']?(kind|apiVersion)["']?(?:\s*[:=：][^\S\n]*|[^\S\n]+)["'“‘]?([^\s"'”’,]*)/gm;

const isLiteral = (value: string): boolean => /^[\w./-]+$/.test(value);
export const isTemplated = (value: unknown): boolean => typeof value === 'string' && TEMPLATE.test(value);
const isEncryptedFile = (bytes: Uint8Array): boolean => SEALED.test(String.fromCharCode(...bytes.subarray(0, 40)));
const isEncryptedValue = (value: unknown): boolean => typeof value === 'string' && SOPS_VALUE.test(value);

function hasEncryptedValue(value: unknown): boolean {
  return typeof value === 'object' && value ? Object.values(value).some(hasEncryptedValue) : isEncryptedValue(value);
}

/** Whether an entry may be of the sought kinds, and cannot be used until it is decrypted. */
function needsDecrypting({ value, isFromSops }: DocumentEntry, isSoughtType: boolean, sought: SoughtKinds): boolean {
  if (!isObject(value)) return false;
  const { sops: _sops, ...content } = value;
  if (isEncryptedValue(content.kind)) return true;
  if (isEncryptedValue(content.apiVersion)) return sought.kindPattern.test(String(content.kind));
  // The API server refuses the field that SOPS adds, even if every value is readable.
  return isFromSops && isSoughtType && (sought.isForKubectl || hasEncryptedValue(content));
}

type TextMatch = { holds: 'sought' | 'anything'; line: number } | undefined;

/** Whether the text names one of the sought kinds, or has a kind that cannot be told. */
function findKinds(text: string, sought: SoughtKinds): TextMatch {
  let line = 1;
  let hidden: TextMatch;
  for (const part of text.split(/^(?=---)/m)) {
    const holds = kindsIn(withoutEscapes(part), sought);
    const kindLine = line + (part.slice(0, Math.max(0, part.search(/^kind\b/m))).match(/\n/g)?.length ?? 0);
    if (holds === 'sought') return { holds, line: kindLine };
    if (holds) hidden ??= { holds, line: kindLine };
    line += part.split('\n').length - 1;
  }
  return hidden;
}

/** kubectl may well read a file that we refuse, so escapes and odd line ends must not hide a kind. */
function withoutEscapes(text: string): string {
  return text
    .replace(/\\(?:x|u00|U000000)([0-7][\da-f])/gi, (_escape, code) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/\\\r?\n\s*|\\(?=\/)|\uFEFF/g, '')
    .replace(/[\r\u0085\u2028\u2029]/g, '\n')
    .replace(/^[ \t]*#.*/gm, '');
}

function kindsIn(document: string, sought: SoughtKinds): NonNullable<TextMatch>['holds'] | undefined {
  const fields = [...document.matchAll(TYPE_FIELD)];
  const atTop = (key: string): string[] =>
    fields.flatMap(([, top, name, value = '']) => (top !== undefined && name === key ? value : []));
  const [kinds, versions] = [atTop('kind'), atTop('apiVersion')];
  const foreignVersions = versions.length > 0 && versions.every(isLiteral);

  const isSought = (kind: string): boolean =>
    versions.some((version) => sought.includes(typeOf(version, kind))) ||
    (!foreignVersions && sought.isDistinctive(kind));
  if (kinds.some(isSought)) return 'sought';
  if (!kinds.every(isLiteral)) return 'anything';
  // Another product's object may mention a sought kind, as a policy or an owner reference does.
  if (kinds.length > 0 && foreignVersions && !/\bitems\b/.test(document)) return undefined;
  if (sought.apiVersionPattern.test(document) && sought.kindPattern.test(document)) return 'sought';
  return undefined;
}

/** A line at the left margin that is neither a comment, a separator, a list entry nor a plain key other than `items`. */
const ODD_LINE = /^(?![ #\n]|$|---[ ]*$|- |(?!items:)\w[\w.-]*:(?: |$))|[\r\u0085\u2028\u2029]/m;

/**
 * Whether every document states, in the plainest way, a type that is not needed. Most of a repository is
 * like that, and parsing it would take most of the time.
 */
function isPlainlyForeign(text: string, sought: SoughtKinds): boolean {
  if (ODD_LINE.test(text)) return false;
  return text.split(/^---.*/m).every((document) => {
    const firstLine = /^ *[^#\s]/m.exec(document)?.[0];
    if (firstLine === undefined) return true;
    const [versions = [], kinds = []] = ['apiVersion', 'kind'].map((key) =>
      Array.from(document.matchAll(new RegExp(`^${key}: *(.*)`, 'gm')), ([, value = '']) => value),
    );
    const [version = '', kind = ''] = [versions[0], kinds[0]];
    if (!/^\w/.test(firstLine) || versions.length !== 1 || kinds.length !== 1) return false;
    const type = typeOf(version, kind);
    return isLiteral(version) && isLiteral(kind) && !sought.needs(type);
  });
}

type Severity = 'error' | 'warning';

/** A fault of a file, and not of an object in it. After an error, no answer about the files can be trusted. */
export interface FileFault {
  severity: Severity;
  rule: string;
  file: string;
  line: number;
  message: string;
}

/** What one file turned out to hold. */
export interface Scan {
  file: SourceFile;
  /** Of any kind. */
  manifests: Manifest[];
  faults: FileFault[];
  /** It has, or names, one of the sought kinds, and so is our business. */
  isOurs: boolean;
  /** The value of its first document. */
  head?: unknown;
  /** Why it could not be parsed, even if it is someone else's. */
  broken?: FileFault & { isTemplate: boolean };
}

const UNREADABLE = 'unreadable-file';
/** The rule for a manifest that is encrypted or templated, so that nobody can tell whether it is of our kinds. */
export const OPAQUE = 'opaque-manifest';
export const NOT_FOR_KUBECTL = 'not-for-kubectl';

const ENCRYPTED = 'this manifest is encrypted and is left out; to include it, decrypt it first';
const TEMPLATED_KIND = 'the kind of this manifest is templated, so it is left out; to include it, render it first';

export function fileFault(severity: Severity, rule: string, file: string, line: number, message: string): FileFault {
  return { severity, rule, file, line, message };
}

const warning = (rule: string, { path }: SourceFile, line: number, message: string): FileFault =>
  fileFault('warning', rule, path, line, message);

const unreadable = ({ path }: SourceFile, line: number, message: string): FileFault =>
  fileFault('error', UNREADABLE, path, line, message);

const emptyScan = (file: SourceFile, faults: FileFault[] = []): Scan => ({
  file,
  manifests: [],
  faults,
  isOurs: false,
});

export function scanFile(
  file: SourceFile,
  defaultNamespace: string,
  sought = OUR_KINDS,
  onProgress?: DocumentOptions['onProgress'],
): Scan {
  const leftOut = (message: string): Scan => emptyScan(file, [warning(OPAQUE, file, 1, message)]);
  if (file.failure) return leftOut(`this cannot be opened (${file.failure}) and is left out`);
  if (isEncryptedFile(file.bytes)) return leftOut(ENCRYPTED);
  try {
    return parse(file, defaultNamespace, sought, onProgress);
  } catch (error) {
    if (error instanceof SyntaxFault) return scanUnparsed(file, error, sought);
    throw error;
  }
}

const tooManyObjects = ({ path }: SourceFile): Error =>
  pastLimit(path, `${describeCount(LIMITS.objectsInFiles)} objects`);

/** An object takes at least 20 bytes, so files of this size are within the limit. */
const FEW_OBJECTS_BYTES = 20 * LIMITS.objectsInFiles;

/** Counts before any YAML is parsed, since parsing up to the limit takes half a minute. */
function refuseTooManyObjects(files: SourceFile[], sought: SoughtKinds): void {
  let objects = 0;
  for (const file of files) {
    const text = decodeLossily(file.bytes).replaceAll('\r\n', '\n');
    // JSON is parsed quickly, so it is counted only as it is read.
    if (/^\s*[{[]/.test(text) || !/^[ -]*kind:/m.test(text) || isPlainlyForeign(text, sought)) continue;
    objects += countObjects(text, { splitJoinedLists: !sought.isForKubectl });
    if (objects > LIMITS.objectsInFiles) throw tooManyObjects(file);
  }
}

export function scanFiles(
  { files, progress = NO_PROGRESS }: Listing,
  defaultNamespace: string,
  sought = OUR_KINDS,
): Scan[] {
  const total = files.reduce((sum, { bytes }) => sum + bytes.length, 0);
  if (total > FEW_OBJECTS_BYTES) refuseTooManyObjects(files, sought);
  let [done, objects] = [0, 0];
  return files.map((file) => {
    const { length } = file.bytes;
    const onProgress = (fraction: number): void => progress('Reading the files', done + fraction * length, total);
    const scan = scanFile(file, defaultNamespace, sought, onProgress);
    done += length;
    objects += scan.manifests.length + scan.faults.length;
    if (objects > LIMITS.objectsInFiles) throw tooManyObjects(file);
    return scan;
  });
}

function parse(
  file: SourceFile,
  defaultNamespace: string,
  sought: SoughtKinds,
  onProgress: DocumentOptions['onProgress'],
): Scan {
  const { text, isUnmarkedUtf16 } = decode(file.bytes, file.path);
  const isForeign = (source: string): boolean => !isKustomizationFile(file.path) && isPlainlyForeign(source, sought);
  // kubectl stops at a fault in any document. Where it is not the judge, the CRDs of an install need no parsing.
  const lenient: DocumentOptions = sought.isForKubectl ? {} : { splitJoinedLists: true, skips: isForeign };
  const documents = isForeign(text)
    ? []
    : readDocuments(sought.isForKubectl ? text : withoutMarks(text), file.path, { ...lenient, onProgress });
  const scan: Scan = { ...emptyScan(file), head: documents[0]?.value };
  const strays: DocumentEntry[] = [];

  for (const found of documents.flatMap((document) => entriesOf(document, sought))) {
    const entry = file.rendered ? { ...found, lineOf: () => 1 } : found;
    const { value, lineOf } = entry;
    const manifest = manifestOf(entry, file.path, defaultNamespace);
    const isSoughtType = manifest !== undefined && sought.includes(manifest.type);
    const [apiVersion, kind] = [dig(value, 'apiVersion'), dig(value, 'kind')];
    if (needsDecrypting(entry, isSoughtType, sought)) scan.faults.push(warning(OPAQUE, file, lineOf(''), ENCRYPTED));
    else if (isTemplated(kind)) scan.faults.push(warning(OPAQUE, file, lineOf('kind'), TEMPLATED_KIND));
    else if (manifest && !isTemplated(apiVersion)) {
      scan.manifests.push(manifest);
      scan.isOurs ||= isSoughtType;
    } else strays.push(entry);
  }

  scan.isOurs ||= strays.some(({ value }) => sought.isMeantBy(value));
  if (!scan.isOurs) return scan;
  // Beside a sought object, a stray document is most likely the rest of one, cut off by a misplaced ---.
  for (const { value, fault, lineOf } of strays)
    scan.faults.push(unreadable(file, lineOf(''), fault ?? whyNoObject(value)));
  if (!sought.isForKubectl) return scan;
  if (isUnmarkedUtf16)
    scan.faults.push(warning(NOT_FOR_KUBECTL, file, 1, 'kubectl cannot read UTF-16 without a mark; save it as UTF-8'));
  for (const { lineOf } of documents.filter(({ value }) => Array.isArray(value)))
    scan.faults.push(warning(NOT_FOR_KUBECTL, file, lineOf([]), 'kubectl cannot read a bare list; use kind: List'));
  return scan;
}

/** Files that were joined with `cat` have a byte-order mark at the start of each part. */
const withoutMarks = (text: string): string => text.replace(/(?<=^|\})\uFEFF/gm, '');

function whyNoObject(value: unknown): string {
  if (isTemplated(dig(value, 'apiVersion'))) return 'the apiVersion is templated; render the file first';
  const missing = ['apiVersion', 'kind'].filter((key) => typeof dig(value, key) !== 'string' || !dig(value, key));
  return `this is not a Kubernetes object: it has no ${missing.join(' and ')}`;
}

function scanUnparsed(file: SourceFile, { line, reason }: SyntaxFault, sought: SoughtKinds): Scan {
  const text = decodeLossily(file.bytes);
  const match = findKinds(text, sought);
  const isTemplate = isTemplated(text);
  const advice = isTemplate && reason !== KEY_IS_NOT_TEXT ? RENDER_FIRST : '';
  const broken = unreadable(file, line, reason + advice);
  const scan: Scan = { ...emptyScan(file), broken: { ...broken, isTemplate } };
  if (match?.holds === 'sought') return { ...scan, isOurs: true, faults: [broken] };
  if (!match) return scan;
  const message = isTemplate
    ? TEMPLATED_KIND
    : `the kind of this manifest cannot be read, so it is left out (${reason})`;
  return { ...scan, faults: [warning(OPAQUE, file, match.line, message)] };
}
