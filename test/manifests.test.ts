import { readdirSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { Metrics } from '../src/telemetry/telemetry.js';
import { chartFiles } from '../tools/generated.js';

const read = (path) => readFileSync(path, 'utf8');

it('the CRDs are not stale; if they are, run npm run generate', () => {
  const files = chartFiles();
  for (const [path, text] of files) expect(read(path), path).toBe(text);
  const present = readdirSync('manifests/chart/files/crds', { recursive: true }).filter((name) =>
    name.endsWith('.yaml'),
  );
  expect(present).toHaveLength(15);
});

it('every field of a CRD has a description for kubectl explain', () => {
  const undescribed = (schema, path) => [
    ...Object.entries(schema.properties ?? {}).flatMap(([key, field]) => [
      ...(field.description ? [] : [`${path}.${key}`]),
      ...undescribed(field, `${path}.${key}`),
    ]),
    ...(schema.items ? undescribed(schema.items, path) : []),
  ];
  const versions = [...chartFiles().values()].flatMap((text) => parse(text).spec?.versions ?? []);
  expect(versions).toHaveLength(16);
  for (const { schema } of versions)
    expect(undescribed(schema.openAPIV3Schema, '')).toEqual(['.apiVersion', '.kind', '.metadata']);
});

const exported = new Map(
  new Metrics().registry
    .getMetricsAsArray()
    .flatMap(({ name, type, labelNames }) => [
      [name, labelNames],
      ...(type === 'histogram' ? [[`${name}_bucket`, [...labelNames, 'le']]] : []),
    ]),
);
const dashboard = JSON.parse(read('manifests/chart/files/dashboard.json'));
const queries = [
  ...dashboard.panels.flatMap(({ targets }) => targets.map(({ expr, legendFormat }) => [expr, legendFormat])),
  ...parse(read('manifests/chart/files/alerts.yaml')).groups[0].rules.map(({ expr, annotations }) => [
    expr,
    annotations.summary,
  ]),
];

it.each(queries)('%s uses only metrics and labels that are exported', (query, text) => {
  for (const [, name] of query.matchAll(/(\w+)\{/g)) expect([...exported.keys()]).toContain(name);
  const [, name, matchers] = /(\w+)\{(.*?)\}/.exec(query);
  const labels = [
    ...[...matchers.matchAll(/(\w+)=/g)].map(([, label]) => label),
    ...(/by \((.*?)\)/.exec(query)?.[1].split(', ') ?? []),
    ...[...text.matchAll(/\{\{ ?(?:\$labels\.)?(\w+)/g)].map(([, label]) => label),
  ];
  expect([...exported.get(name), 'job']).toEqual(expect.arrayContaining(labels));
});

it('the tests for promtool see every alert fire, and stay silent', () => {
  const cases = parse(read('test/alerts.yaml')).tests.flatMap(({ alert_rule_test }) => alert_rule_test);
  const seen = (fires) =>
    new Set(cases.flatMap(({ alertname, exp_alerts }) => (Boolean(exp_alerts) === fires ? alertname : [])));
  const all = new Set(parse(read('manifests/chart/files/alerts.yaml')).groups[0].rules.map(({ alert }) => alert));
  expect([seen(true), seen(false)]).toEqual([all, all]);
});

it('the documentation has every metric', () => {
  const metrics = [...exported.keys()].filter((name) => name.startsWith('rolegate_') && !name.endsWith('_bucket'));
  expect(metrics.filter((name) => !read('docs/reference/monitoring.md').includes(`\`${name}\``))).toEqual([]);
});
