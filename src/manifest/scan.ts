import { isMeantAsOurs, isOurs } from '../domain/review/our-kinds.js';
import { dig } from '../domain/values/json.js';
import type { DocumentOptions } from '../syntax/document-reader.js';
import { readDocuments } from '../syntax/documents.js';
import { decode, decodeLossily } from '../syntax/encoding.js';
import { SyntaxFault } from '../syntax/syntax-fault.js';
import { isEncryptedFile, isEncryptedValue, isPlainlyForeign, isTemplated, suspicionOf } from './bare-text.js';
import type { SourceFile } from './files.js';
import { isKustomizationFile } from './kustomize.js';
import { type DocumentEntry, entriesOf, type Manifest, manifestOf } from './manifests.js';

/** About a file, and not about an object in it. After an error, no answer about the files can be trusted. */
export interface FileFault {
  severity: 'error' | 'warning';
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
  /** It has, or names, one of our kinds. */
  isOurs: boolean;
  /** The value of its first document. */
  head?: unknown;
  /** Why it could not be parsed, even if it is someone else's. */
  broken?: FileFault & { isTemplate: boolean };
}

const UNREADABLE = 'unreadable-file';
/** It may hold our kinds, and there is no telling. */
export const OPAQUE = 'opaque-manifest';
const NOT_FOR_KUBECTL = 'not-for-kubectl';

const ENCRYPTED = 'this manifest is encrypted and is left out; to include it, decrypt it first';
const TEMPLATED_KIND = 'the kind of this manifest is templated, so it is left out; to include it, render it first';

const warning = (rule: string, { path }: SourceFile, line: number, message: string): FileFault => ({
  severity: 'warning',
  rule,
  file: path,
  line,
  message,
});

const unreadable = (file: SourceFile, line: number, message: string): FileFault => ({
  ...warning(UNREADABLE, file, line, message),
  severity: 'error',
});

export function scanFile(file: SourceFile, defaultNamespace: string, onProgress?: DocumentOptions['onProgress']): Scan {
  const leftOut = (message: string): Scan => ({
    file,
    manifests: [],
    faults: [warning(OPAQUE, file, 1, message)],
    isOurs: false,
  });
  if (file.failure) return leftOut(`this cannot be opened (${file.failure}) and is left out`);
  if (isEncryptedFile(file.bytes)) return leftOut(ENCRYPTED);
  try {
    return parse(file, defaultNamespace, { onProgress });
  } catch (error) {
    if (error instanceof SyntaxFault) return judgeUnparsed(file, error);
    throw error;
  }
}

function parse(file: SourceFile, defaultNamespace: string, options: DocumentOptions): Scan {
  const { text, isUnmarkedUtf16 } = decode(file.bytes, file.path);
  const documents =
    isPlainlyForeign(text) && !isKustomizationFile(file.path) ? [] : readDocuments(text, file.path, options);
  const scan: Scan = { file, manifests: [], faults: [], isOurs: false, head: documents[0]?.value };
  const strays: DocumentEntry[] = [];

  for (const found of documents.flatMap(entriesOf)) {
    const entry = file.rendered ? { ...found, lineOf: () => 1 } : found;
    const { value, lineOf } = entry;
    const manifest = manifestOf(entry, file.path, defaultNamespace);
    const isOurType = manifest !== undefined && isOurs(manifest.type);
    const [apiVersion, kind] = [dig(value, 'apiVersion'), dig(value, 'kind')];
    if (isEncryptedValue(kind) || (isOurType && dig(value, 'sops', 'mac')))
      scan.faults.push(warning(OPAQUE, file, lineOf(''), ENCRYPTED));
    else if (isTemplated(kind)) scan.faults.push(warning(OPAQUE, file, lineOf('kind'), TEMPLATED_KIND));
    else if (manifest && !isTemplated(apiVersion)) {
      scan.manifests.push(manifest);
      scan.isOurs ||= isOurType;
    } else strays.push(entry);
  }

  scan.isOurs ||= strays.some(({ value }) => isMeantAsOurs(value));
  if (!scan.isOurs) return scan;
  // Beside our objects, a stray document is most likely the rest of one, cut off by a misplaced ---.
  for (const { value, fault, lineOf } of strays)
    scan.faults.push(unreadable(file, lineOf(''), fault ?? whyNoObject(value)));
  if (isUnmarkedUtf16)
    scan.faults.push(warning(NOT_FOR_KUBECTL, file, 1, 'kubectl cannot read UTF-16 without a mark; save it as UTF-8'));
  for (const { lineOf } of documents.filter(({ value }) => Array.isArray(value)))
    scan.faults.push(warning(NOT_FOR_KUBECTL, file, lineOf([]), 'kubectl cannot read a bare list; use kind: List'));
  return scan;
}

function whyNoObject(value: unknown): string {
  if (isTemplated(dig(value, 'apiVersion'))) return 'the apiVersion is templated; render the file first';
  const missing = ['apiVersion', 'kind'].filter((key) => typeof dig(value, key) !== 'string' || !dig(value, key));
  return `this is not a Kubernetes object: it has no ${missing.join(' and ')}`;
}

function judgeUnparsed(file: SourceFile, { line, reason }: SyntaxFault): Scan {
  const text = decodeLossily(file.bytes);
  const suspicion = suspicionOf(text);
  const isTemplate = isTemplated(text);
  const advice = isTemplate && !reason.includes('template') ? '; if this is a template, render it first' : '';
  const broken = unreadable(file, line, reason + advice);
  const scan: Scan = { file, manifests: [], faults: [], isOurs: false, broken: { ...broken, isTemplate } };
  if (suspicion?.holds === 'ours') return { ...scan, isOurs: true, faults: [broken] };
  if (!suspicion) return scan;
  const message = isTemplate
    ? TEMPLATED_KIND
    : `the kind of this manifest cannot be read, so it is left out (${reason})`;
  return { ...scan, faults: [warning(OPAQUE, file, suspicion.line, message)] };
}
