import { typeOf } from '../domain/kubernetes/resource-types.js';
import { isOfInterest } from '../domain/review/apply.js';
import { isOurKindWithoutDoubt, isOurs, meantType, OUR_API_VERSION, OUR_KIND } from '../domain/review/our-kinds.js';

// What can be told from the bare text of a file, without parsing it.

const TEMPLATE = /\{\{|\{%|<%|\$[{(]|^\$\w/;
const SEALED = /^(.GITCRYPT|\$ANSIBLE_VAULT;|age-encryption\.org\/|-----BEGIN (AGE ENCRYPTED FILE|PGP MESSAGE)-----)/;
const SOPS_VALUE = /^ENC\[\w+,data:/;
/** `kind: X`, `"kind": "X"` or, with the colon lost, `kind X`. The first group is set at the top of a YAML document. */
const TYPE_FIELD = /(?:(^)|(?<=[\s{,]))["']?(kind|apiVersion)["']?(?:\s*[:=：][^\S\n]*|[^\S\n]+)["'“‘]?([^\s"'”’,]*)/gm;

const isLiteral = (value: string): boolean => /^[\w./-]+$/.test(value);
export const isTemplated = (value: unknown): boolean => typeof value === 'string' && TEMPLATE.test(value);
export const isEncryptedFile = (bytes: Uint8Array): boolean =>
  SEALED.test(String.fromCharCode(...bytes.subarray(0, 40)));
export const isEncryptedValue = (value: unknown): boolean => typeof value === 'string' && SOPS_VALUE.test(value);

export type Suspicion = { holds: 'ours' | 'anything'; line: number } | undefined;

/** Whether the text names one of our kinds, or has a kind that cannot be told. */
export function suspicionOf(text: string): Suspicion {
  let line = 1;
  let hidden: Suspicion;
  for (const part of text.split(/^(?=---)/m)) {
    const holds = judge(withoutDisguises(part));
    const kindLine = line + (part.slice(0, Math.max(0, part.search(/^kind\b/m))).match(/\n/g)?.length ?? 0);
    if (holds === 'ours') return { holds, line: kindLine };
    if (holds) hidden ??= { holds, line: kindLine };
    line += part.split('\n').length - 1;
  }
  return hidden;
}

/** kubectl may well read a file that we refuse, so escapes and odd line ends must not hide a kind. */
function withoutDisguises(text: string): string {
  return text
    .replace(/\\(?:x|u00|U000000)([0-7][\da-f])/gi, (_escape, code) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/\\\r?\n\s*|\\(?=\/)|\uFEFF/g, '')
    .replace(/[\r\u0085\u2028\u2029]/g, '\n')
    .replace(/^[ \t]*#.*/gm, '');
}

function judge(document: string): NonNullable<Suspicion>['holds'] | undefined {
  const fields = [...document.matchAll(TYPE_FIELD)];
  const atTop = (key: string): string[] =>
    fields.flatMap(([, top, name, value = '']) => (top !== undefined && name === key ? value : []));
  const [kinds, versions] = [atTop('kind'), atTop('apiVersion')];
  const foreignVersions = versions.length > 0 && versions.every(isLiteral);

  const namesOurs = (kind: string): boolean =>
    versions.some((version) => isOurs(typeOf(version, kind))) || (!foreignVersions && isOurKindWithoutDoubt(kind));
  if (kinds.some(namesOurs)) return 'ours';
  if (!kinds.every(isLiteral)) return 'anything';
  // Another product's object may mention ours, as a policy or an owner reference does.
  if (kinds.length > 0 && foreignVersions && !/\bitems\b/.test(document)) return undefined;
  if (OUR_API_VERSION.test(document) && OUR_KIND.test(document)) return 'ours';
  return undefined;
}

/** A line at the left margin that is neither a comment, a separator, a list entry nor a plain key other than `items`. */
const ODD_LINE = /^(?![ #\n]|$|---[ ]*$|- |(?!items:)\w[\w.-]*:(?: |$))|[\r\u0085\u2028\u2029]/m;

/**
 * Whether every document states, in the plainest way, a type that Rolegate does not read. Most of a repository is
 * like that, and parsing it would take most of the time.
 */
export function isPlainlyForeign(text: string): boolean {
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
    return isLiteral(version) && isLiteral(kind) && !meantType(type) && !isOfInterest(type);
  });
}
