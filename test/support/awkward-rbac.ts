import { dice } from '../controllers/simulation/dice.js';
import * as o from './objects.js';

/** Valid names of namespaces that YAML reads as a boolean, as numbers and as nothing. */
export const NAMESPACES = ['no', '010', '1e3', 'null'];

// biome-ignore format: a table
const GROUPS = [
  'Developers', 'developers', 'DEVELOPERS', 'true', '0o14', '1_000', '~', '2001-12-14', 'a: b #c', ' padded ', '*', '研发', '开发',
  'cn=developers,ou=groups,dc=example', 'line\nbreak', 'tab\tand "quote" \\', '\u{1f680}\u2028\u0085', 'x'.repeat(300), '<<',
];
const USERS = ['kim@example.com', 'Kim@example.com', 'y', '12:30', 'developers', '- dash'];
const ACCOUNT = 'default';

const rule = (resources, verbs, more = {}) => ({ apiGroups: [''], resources, verbs, ...more });
const RULE_SETS = [
  [rule(['pods'], ['get', 'list'])],
  // The same again, in other words.
  [rule(['pods'], ['list']), rule(['pods'], ['get'])],
  [rule(['pods', 'secrets'], ['get'])],
  [rule(['secrets'], ['get'], { resourceNames: ['010', 'on'] })],
  [rule(['secrets'], ['get', 'list'], { resourceNames: [''] })],
  [rule(['*'], ['delete']), rule(['*/log'], ['get'])],
  [],
];

/** What the tests ask about each subject. Together they tell all the roles apart. */
export const ACCESSES = [
  { verb: 'list', resource: 'pods' },
  { verb: 'get', resource: 'pods', subresource: 'log', name: 'web' },
  { verb: 'get', resource: 'secrets', name: '010' },
  { verb: 'get', resource: 'secrets', name: '8' },
  { verb: 'list', resource: 'secrets' },
  { verb: 'delete', resource: 'nodes', name: 'a' },
  { verb: 'get', url: '/awkward/path' },
];

/**
 * Seeded RBAC for some clusters, of which a part is on all. `base` has the roles and the bindings that `import` must
 * leave, and `taken` the bindings that it must take. Cluster-scoped names start with `id`.
 */
export function awkwardRbac(seed: number, id: string, clusters: number, bindings = 14) {
  const { pick, chance, shuffled } = dice(seed);
  const [groups, users] = [
    ['Developers', 'developers', ...shuffled(GROUPS.slice(2)).slice(0, 6)],
    shuffled(USERS).slice(0, 2),
  ];
  const people = [...groups.map((name) => ({ kind: 'Group', name })), ...users.map((name) => ({ kind: 'User', name }))];
  let serial = 0;
  const binding = (role, namespace, subjects, metadata = {}) => ({
    ...o.rbacBinding(`${namespace ? pick(['yes', 'a: b', '# c']) : id}-${serial++}`, '', [], {
      namespace,
      ...metadata,
    }),
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', ...role },
    subjects,
  });
  const clusterRole = (name) => ({ kind: 'ClusterRole', name });
  const taken = () => {
    const namespace = chance(0.8) ? pick(NAMESPACES) : undefined;
    const own = ['reader', 'urls', 'aggregated', 'chart'].map((name) => clusterRole(`${id}:${name}`));
    const local = namespace ? ['on', 'admin'].map((name) => ({ kind: 'Role', name })) : [];
    const role = pick([...own, ...local, ...local, ...['view', 'edit', 'cluster-admin'].map(clusterRole)]);
    // In a RoleBinding, a ServiceAccount without a namespace is one of the binding's.
    const account = { kind: 'ServiceAccount', name: ACCOUNT, namespace: namespace ? undefined : NAMESPACES[0] };
    return binding(role, namespace, [
      pick(people),
      ...(chance(0.3) ? [pick(people)] : []),
      ...(chance(0.3) ? [account] : []),
    ]);
  };
  const shared = Array.from({ length: bindings / 2 }, taken);
  const part = { [`example.com/${id}`]: 'true' };
  const members = Array.from({ length: clusters }, () => ({
    base: [
      o.rbacRole(`${id}:reader`, pick(RULE_SETS), { labels: part }),
      o.rbacRole(`${id}:urls`, [...RULE_SETS[0], { nonResourceURLs: ['/awkward/*'], verbs: ['get'] }]),
      o.rbacRole(`${id}:chart`, pick(RULE_SETS), { labels: { 'app.kubernetes.io/managed-by': 'Helm' } }),
      { ...o.rbacRole(`${id}:aggregated`, []), aggregationRule: { clusterRoleSelectors: [{ matchLabels: part }] } },
      ...NAMESPACES.flatMap((namespace) =>
        ['on', 'admin'].map((name) => o.rbacRole(name, pick(RULE_SETS), { namespace })),
      ),
      binding({ kind: 'Role', name: 'missing' }, pick(NAMESPACES), [pick(people)]),
      binding(clusterRole('edit'), pick(NAMESPACES), []),
      binding(clusterRole('view'), pick(NAMESPACES), [{ kind: 'ServiceAccount', name: ACCOUNT }]),
      binding(clusterRole('view'), pick(NAMESPACES), [pick(people)], {
        labels: { 'app.kubernetes.io/managed-by': 'Helm' },
      }),
    ],
    taken: [...shared, ...Array.from({ length: bindings / 2 }, taken)],
  }));
  const identities = [
    ...groups.map((name) => ({ user: 'someone', groups: [name] })),
    ...[...users, ...NAMESPACES.map((name) => `system:serviceaccount:${name}:${ACCOUNT}`)].map((user) => ({
      user,
      groups: [],
    })),
  ];
  return JSON.parse(JSON.stringify({ members, identities }));
}
