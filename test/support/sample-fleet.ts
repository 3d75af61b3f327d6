import * as o from './objects.js';

const AREAS =
  `billing catalog checkout delivery fraud identity inventory loyalty mobile payments pricing returns reviews search
  shipping storefront support tax warehouse web`.split(/\s+/);
const STAGES = ['dev', 'production', 'staging'];
const REGIONS = ['ap', 'eu', 'sa', 'us'];

export const SAMPLE_TIME = '2030-03-01T09:00:00Z';
export const TEAMS = AREAS.flatMap((area) => [area, `${area}-data`]);

/** 40 teams, 60 clusters and 400 bindings, made up. Among them one user is cluster-admin of one production cluster. */
export function sampleFleet() {
  const on = (matchLabels) => ({ labelSelector: { matchLabels } });
  const clusters = STAGES.flatMap((environment) =>
    REGIONS.flatMap((region) =>
      [1, 2, 3, 4, 5].map((number) =>
        o.cluster(`${environment.replace('uction', '')}-${region}-${number}`, { environment, region }),
      ),
    ),
  );
  const perTeam = TEAMS.flatMap((team, index) => {
    const bind = (name, teamRoleRef, clusterSelector, namespaces = [], metadata = {}) =>
      o.binding(`${team}-${name}`, { teamRoleRef, teamRefs: [team], clusterSelector, namespaces }, metadata);
    const region = REGIONS[index % 4];
    const cluster = (stage, number) => ({ clusterName: `${stage}-${region}-${1 + (number % 5)}` });
    return [
      bind('dev', 'application-developer', on({ environment: 'dev', region }), [team, `${team}-*`]),
      bind('staging', 'application-developer', cluster('staging', index), [team]),
      ...STAGES.map((environment) => bind(`read-${environment}`, 'pod-read', on({ environment, region }))),
      ...[0, 1, 2].map((number) => bind(`view-${number}`, 'viewer', cluster('prod', index + number), [team])),
      bind('sandbox', index % 8 === 0 ? 'cluster-viewer' : 'viewer', cluster('dev', index)),
      ...(index % 10 === 3 ? [] : [bind('metrics', 'pod-read', on({ environment: 'dev' }), ['monitoring'])]),
    ];
  });
  const special = (name, spec, metadata = {}) =>
    o.binding(name, { teamRoleRef: 'cluster-admin', teamRefs: [], ...spec }, metadata);
  const aggregationRule = {
    clusterRoleSelectors: [{ matchLabels: { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' } }],
  };
  return [
    o.organization('acme'),
    o.teamRole('pod-read'),
    o.teamRole('viewer', { aggregationRule }),
    // The fortieth Team is the organization's own.
    ...TEAMS.slice(0, -1).map((team) => o.team(team)),
    ...clusters,
    ...perTeam.map((binding) =>
      binding.spec.teamRefs[0] === TEAMS.at(-1)
        ? { ...binding, spec: { ...binding.spec, teamRefs: ['web'] } }
        : binding,
    ),
    special('zz-migration', { usernames: ['migration-bot'], clusterSelector: { clusterName: 'prod-eu-3' } }),
    special(
      'incident',
      { teamRefs: ['payments'], clusterSelector: { clusterName: 'prod-us-1' } },
      o.expiresAt('2030-03-02T18:00:00Z'),
    ),
    special('audit', {
      teamRoleRef: 'cluster-viewer',
      teamRefs: ['fraud'],
      clusterSelector: on({ environment: 'production' }),
    }),
    {
      ...special(
        'upgrade',
        { teamRefs: ['search'], clusterSelector: { clusterName: 'staging-ap-2' } },
        o.expiresAt('2020-01-01T00:00:00Z'),
      ),
      status: {
        clusters: [
          {
            clusterName: 'staging-ap-2',
            condition: { type: 'RBACReady', status: 'False', message: 'no answer in time' },
          },
        ],
      },
    },
    o.policy('production-admin', {
      teamRoleRef: 'cluster-admin',
      eligibleTeams: ['checkout', 'identity'],
      approverTeams: ['fraud'],
    }),
  ];
}
