import type { Candidate } from '../../domain/adoption/candidates.js';
import type { Import, NewBinding } from '../../domain/adoption/import.js';
import { type NameChoices, nameAll } from '../../domain/adoption/names.js';
import { inStoredVersion } from '../../domain/check/apply.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { apiVersionOf, TYPES } from '../../domain/kubernetes/resource-types.js';
import { type Subject, serviceAccountOf, serviceAccountUsername } from '../../domain/rbac/subject.js';
import { append } from '../../domain/values/collections.js';
import type { Progress } from '../../domain/values/progress.js';
import { compareText, listNames, plural } from '../../domain/values/text.js';
import { collectManifests } from '../../files/state.js';
import { type CommentedObject, yamlText } from '../../files/yaml-text.js';

interface FileOptions {
  organization: string;
  /** The members for which a Cluster is to be written. */
  clusters: string[];
  /** The names, without `.yaml`, of the files that must stay as they are. */
  keptFiles: ReadonlySet<string>;
}

const CLUSTER_COMMENTS = [
  'These Clusters let check and plan work on this folder alone.',
  'Do not apply this file to a hub that has them already, where it could remove their labels.',
];

/**
 * The text of each file, by its name. The folder is flat, since `kubectl apply -f` enters no subfolder, and the names
 * sort so that every role comes before the bindings.
 */
export function importFiles({ teams, roles, bindings }: Import, options: FileOptions): Map<string, string> {
  const { organization: namespace, clusters, keptFiles } = options;
  const files = new Map<string, CommentedObject[]>();
  const add = (file: string, kind: keyof typeof TYPES, name: string, spec: object, comments: string[]): void => {
    const object = { apiVersion: apiVersionOf(TYPES[kind]), kind, metadata: { name, namespace }, spec };
    append(files, file, { comments, object });
  };
  for (const [index, name] of [...clusters].sort().entries())
    add('clusters', 'Cluster', name, { accessMode: 'direct' }, index === 0 ? CLUSTER_COMMENTS : []);
  for (const { name, spec, candidates } of byName(roles))
    add('roles', 'TeamRole', name, spec, spec.rules ? origins('A copy of', candidates.map(roleOf)) : []);
  for (const { name, group } of byName(teams)) add(`team-${name}`, 'Team', name, { mappedIdPGroup: group }, []);
  for (const binding of byName(bindings)) {
    const [team] = binding.teams;
    add(team ? `team-${team}` : 'users', 'TeamRoleBinding', binding.name, specOf(binding), commentsOn(binding));
  }
  const choicesOf = (file: string): NameChoices => ({
    // An existing Team's name may be longer than a file's can be.
    names: ['', '-2', '-3', '-4'].map((suffix) => file.slice(0, 100) + suffix),
    identity: () => file,
  });
  const names = nameAll([...files.keys()].sort(), choicesOf, keptFiles, 'file');
  return new Map([...names].map(([file, name]) => [`${name}.yaml`, yamlText(files.get(file) ?? [])]));
}

function byName<T extends { name: string }>(items: readonly T[]): T[] {
  return [...items].sort((left, right) => compareText(left.name, right.name));
}

const unlessEmpty = (names: string[]): string[] | undefined => (names.length > 0 ? names.sort() : undefined);

function usernameOf(subject: Subject): string | [] {
  const account = serviceAccountOf(subject);
  return account ? serviceAccountUsername(account) : subject.kind === 'User' ? (subject.name ?? '') : [];
}

function specOf({ role, teams, grant, where, byNamespace }: NewBinding): object {
  return {
    teamRoleRef: role,
    teamRefs: unlessEmpty([...teams]),
    usernames: unlessEmpty(grant.subjects.flatMap(usernameOf)),
    clusterSelector: 'clusterName' in where ? where : { labelSelector: where },
    namespaces: unlessEmpty([...byNamespace.keys()].filter(Boolean)),
  };
}

function commentsOn({ where, byNamespace }: NewBinding): string[] {
  const from = origins(
    'From',
    [...byNamespace.values()].flat().map(({ ref }) => ref),
  );
  return 'matchLabels' in where ? [...from, 'Every Cluster that gets these labels later gets this access too.'] : from;
}

/** A binding or a role on a member, for which a manifest stands. */
type Original = Candidate['ref'];

function roleOf({ ref, roleKind, roleName }: Candidate): Original {
  return { cluster: ref.cluster, kind: roleKind, namespace: roleKind === 'Role' ? ref.namespace : '', name: roleName };
}

const MOST_ORIGINS = 5;
const MOST_PLACES = 3;

/** A sentence for each name that the objects have, with their namespaces and clusters. */
function origins(lead: string, objects: Original[]): string[] {
  const byName = new Map<string, Original[]>();
  for (const object of objects) append(byName, `${object.kind} ${object.name}`, object);
  const list = (values: string[]): string => listNames([...new Set(values)].sort(), MOST_PLACES);
  const sentences = [...byName.keys()]
    .sort()
    .slice(0, MOST_ORIGINS)
    .map((name) => {
      const alike = byName.get(name) ?? [];
      const namespaces = list(alike.map(({ namespace }) => namespace));
      return `${lead} ${name}${namespaces && ` in ${namespaces}`} on ${list(alike.map(({ cluster }) => cluster))}.`;
    });
  const rest = byName.size - sentences.length;
  return rest > 0 ? [...sentences, `${lead} ${plural(rest, 'more object')} with another name.`] : sentences;
}

/**
 * The objects that kubectl would read from the files. The proof starts from these, so it also fails for a name that is
 * written in a way that would be misread, and for a file that cannot be read at all.
 */
export function readBack(files: ReadonlyMap<string, string>, progress?: Progress): KubeObject[] {
  return [...files].flatMap(([path, text], index) => {
    progress?.('Reading the manifests back', index, files.size);
    const { manifests } = collectManifests({ files: [{ path, bytes: Buffer.from(text) }], excluded: [] }, '');
    return manifests.map(({ type, object }) => inStoredVersion(type, object));
  });
}
