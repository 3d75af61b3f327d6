const only = (name, comment, from, allowed) => ({
  name,
  comment,
  severity: 'error',
  from: { path: from },
  to: { pathNot: allowed },
});
const packages = (...names) => `^node_modules/(${names.join('|')})/`;

// Each layer of the domain may import only itself and those before it.
const DOMAIN = [
  'values/',
  'kubernetes/',
  'admission/',
  'rbac/',
  'risks/',
  '(greenhouse|gardener|openchoreo)/',
  'guardrails/',
  'requests/',
  'cluster/',
  '(grants/|hub/|inventory/|kinds)',
  '(check|review)/',
  'adoption/',
  'violations/',
  '(people|operations|evidence)/',
];
const domainLayers = DOMAIN.slice(0, -1).map((layer, index) => ({
  name: 'domain-layers',
  severity: 'error',
  from: { path: `^src/domain/${layer}` },
  to: { path: DOMAIN.slice(index + 1).map((above) => `^src/domain/${above}`) },
}));

module.exports = {
  forbidden: [
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    { name: 'resolvable', severity: 'error', from: {}, to: { couldNotResolve: true } },
    {
      name: 'no-dev-dependencies',
      severity: 'error',
      from: {},
      to: { dependencyTypes: ['npm-dev', 'npm-no-pkg'], pathNot: packages('@types/sarif') },
    },
    only('pure-domain', 'The domain has no I/O. crypto is there for one hash.', '^src/(domain/|index)', [
      '^src/domain/',
      '^(node:)?crypto$',
      packages('zod', '@marcbachmann/cel-js', 're2js', 'damerau-levenshtein', 'lru-cache'),
    ]),
    ...domainLayers,
    {
      name: 'offline-stays-offline',
      severity: 'error',
      from: { path: '^src/(files|report)/' },
      to: { path: '^src/(kube|credentials|server|controllers|telemetry|cli)/' },
    },
    {
      name: 'layers',
      severity: 'error',
      from: { path: '^src/(kube|telemetry|credentials|controllers|server)/' },
      to: { path: '^src/(server|controllers|report|cli)/', pathNot: '^src/$1/' },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
