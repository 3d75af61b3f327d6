import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { MemberGoals } from '../../src/domain/grants/goals.js';
import { readBinding } from '../../src/domain/greenhouse/binding.js';
import { reachGuard } from '../../src/domain/greenhouse/binding-rules.js';
import { normalize } from '../../src/domain/kinds.js';
import { mayOverlap, patternReaches } from '../../src/domain/kubernetes/names.js';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import {
  describeTerms,
  parseSelector,
  selectsNoMoreThan,
  termsHold,
} from '../../src/domain/kubernetes/selector-terms.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const SELECTOR = 'rolegate.dev/namespace-selector';
const binding = (namespaces, selector?, metadata = {}) =>
  o.binding(
    'b',
    { namespaces },
    { finalizers: ['greenhouse.sap/cleanup'], annotations: { [SELECTOR]: selector }, ...metadata },
  );
const misspelt = (text) => ({ annotations: { 'rolegate.io/namespace-selector': text } });
const context = [o.team('blue'), o.teamRole('pod-read'), o.cluster('one')];

describe('patterns', () => {
  const word = (...letters) =>
    fc.array(fc.constantFrom(...letters), { minLength: 1, maxLength: 5 }).map((parts) => parts.join(''));
  const [name, pattern] = [word('a', 'b'), word('a', 'b', '*').filter((text) => text.includes('*'))];

  it('match as the regular expression would', () => {
    fc.assert(
      fc.property(
        pattern,
        name,
        (glob, text) => patternReaches(glob, text, []) === new RegExp(`^${glob.replaceAll('*', '.*')}$`).test(text),
      ),
    );
  });

  it('are never said to contain, or to miss, one another wrongly', () => {
    const holds = (left, right, text) => {
      const [inLeft, inRight] = [left, right].map((glob) => patternReaches(glob, text, []));
      return (
        (!patternReaches(left, right, []) || !inRight || inLeft) &&
        (!(inLeft && inRight) || mayOverlap(left, right, []))
      );
    };
    fc.assert(fc.property(pattern, pattern, name, holds), { numRuns: 5000 });
  });
});

it('a selector that is said to select no more than another never does, and reads back as it is shown', () => {
  const term = fc.constantFrom(
    'a',
    '!a',
    'a=1',
    'a=2',
    'a!=1',
    'a in (1,2)',
    'a notin (1,2)',
    'a>1',
    'a<2',
    'a=',
    'b=1',
  );
  const terms = fc.array(term, { minLength: 1, maxLength: 2 }).map((parts) => parseSelector(parts.join()));
  const labels = fc.dictionary(fc.constantFrom('a', 'b'), fc.constantFrom('', '1', '2', '3', 'x'));
  const holds = (left, right, given) => {
    expect(parseSelector(describeTerms(left))).toEqual(left);
    return !selectsNoMoreThan(left, right) || !termsHold(left, given) || termsHold(right, given);
  };
  fc.assert(fc.property(terms, terms, labels, holds), { numRuns: 3000 });
});

describe('on a member', () => {
  const NAMESPACES = [
    o.namespace('shop-a', { team: 'blue' }),
    o.namespace('shop-b'),
    { metadata: { name: 'shop-leaving', labels: { team: 'blue' }, deletionTimestamp: 'now' } },
    ...['kube-system', 'kube-public', 'rolegate-system', 'home', 'vendor-x', 'other'].map((name) =>
      o.namespace(name, { team: 'blue' }),
    ),
  ];
  function goalsOf(stored, list = () => NAMESPACES) {
    return new MemberGoals({
      hub: stateOf([...context, stored]),
      now: () => 0,
      organization: 'acme',
      cluster: 'one',
      objects: { get: () => undefined, heldBy: () => list().slice(0, 0) },
      namespaces: {
        get: (name) => NAMESPACES.find(({ metadata }) => metadata.name === name),
        list,
        reserved: ['home', 'vendor-*'],
      },
      assignment: () => ({ mode: 'granting', leavesTo: [] }),
      hasFailed: () => false,
      guarded: () => undefined,
    });
  }
  const placesOf = ({ wanted }) => wanted.map(({ object }) => object.metadata.namespace);

  it.each([
    ['a pattern', binding(['shop-*']), ['shop-a', 'shop-b']],
    ['a selector, which does not narrow names', binding(['shop-*', 'missing'], 'team=blue'), ['missing', 'shop-a']],
    ['everything', binding(['*', 'kube-*', 'kube-public']), ['kube-public', 'shop-a', 'shop-b', 'other']],
    ['no match', binding(['none-*']), []],
    ['an unreadable selector', binding(['*', 'other'], 'team in blue'), ['other']],
    ['an empty selector', binding(['*'], ''), []],
    ['a misspelt selector', binding(['*'], undefined, { annotations: { 'rolegate.dev/namespaceSelector': 'a' } }), []],
    ['a selector under labels', binding(['*'], undefined, { labels: { [SELECTOR]: 'a' } }), []],
  ])('%s', (_name, stored, expected) => {
    expect(placesOf(goalsOf(stored).ofBinding('b'))).toEqual(expected);
  });

  it('the reconciler, whose cache drops most annotations, comes to the same places as the commands', () => {
    const domain = fc.constantFrom(
      'rolegate.dev/',
      'rolegate.io/',
      'rolgate.dev/',
      'RoleGate.com/',
      'example.com/',
      '',
    );
    const name = fc.constantFrom(
      'namespace-selector',
      'namespaceSelector',
      'ns-selector',
      'namespace-selecter',
      'note',
    );
    const keys = fc.tuple(domain, name).map((parts) => parts.join(''));
    const annotated = fc.dictionary(keys, fc.constant('team=blue'), { maxKeys: 2 });
    const outcomes = new Set();
    fc.assert(
      fc.property(annotated, (annotations) => {
        const whole = binding(['shop-*'], undefined, { annotations });
        const [seen, meant] = [normalize(TYPES.TeamRoleBinding, whole), whole].map((stored) =>
          placesOf(goalsOf(stored).ofBinding('b')),
        );
        expect(seen).toEqual(meant);
        outcomes.add(meant.length);
      }),
      { numRuns: 500 },
    );
    expect(outcomes.size).toBe(3);
  });

  it('a selector without a pattern does not leave a cluster-wide grant', () => {
    expect(goalsOf(binding([], 'team=blue')).ofBinding('b').wanted).toMatchObject([{ shrinkOnly: true }]);
  });

  it('the work for one namespace lists neither the other namespaces nor the other RoleBindings', () => {
    const goals = goalsOf(binding(['shop-*']), () => expect.fail('a pass over all'));
    expect(placesOf(goals.ofBinding('b', ['shop-b', 'other']))).toEqual(['shop-b']);
    expect(goals.roleNeededBy('b')).toBe('pod-read');
  });
});

it.each([
  ['a pattern is added', binding(['a']), binding(['a', 'b-*']), true],
  ['a pattern is widened', binding(['a-*']), binding(['a*']), true],
  ['the selector goes', binding(['*'], 'a=1'), binding(['*']), true],
  ['the selector takes another value', binding(['*'], 'a=1'), binding(['*'], 'a in (1,2)'), true],
  ['an unreadable selector is mended', binding(['*'], 'a in'), binding(['*'], 'a=1'), true],
  ['a misspelt selector goes', binding(['*'], undefined, { labels: { [SELECTOR]: 'a' } }), binding(['*']), true],
  ['the key is renamed', binding(['*'], 'a=1'), binding(['*'], undefined, misspelt('a=1')), true],
  ['a selector is added', binding(['*']), binding(['*'], 'a=1'), false],
  ['the selector gets stricter', binding(['*'], 'a in (1,2)'), binding(['*'], 'b, a == 2'), false],
  ['the pattern and its selector go', binding(['a', '*'], 'a=1'), binding(['a']), false],
])('when %s, the guard asks: %#', (_name, old, changed, isGuarded) => {
  const [after, before] = [changed, old].map((raw) => readBinding(raw, expect.fail));
  expect(reachGuard.onUpdate(after, before) !== undefined).toBe(isGuarded);
});

describe('the commands show patterns as patterns', () => {
  const cwd = folderWith({
    'named.yaml': [...context, binding(['shop-a'])],
    'wide.yaml': [...context, binding(['shop-*'])],
    'narrow.yaml': [...context, binding(['shop-*'], 'team = blue')],
    'all.yaml': [...context, binding(['*'], 'kubernetes.io/metadata.name != vault')],
  });
  const output = async (...args) => (await rolegate(args, { cwd })).stdout;

  it('who-can answers -n by matching them', async () => {
    expect(await output('who-can', 'get', 'pods', '-n', 'shop-x', '--from', 'narrow.yaml')).toContain(
      'shop-* (pattern, if labelled team=blue)',
    );
    const holders = async (file, namespace) =>
      JSON.parse(await output('who-can', 'get', 'pods', '-n', namespace, '--from', file, '-o', 'json')).holders;
    expect(await holders('narrow.yaml', 'shop-x')).toMatchObject([
      { namespace: 'shop-*', namespaceSelector: 'team=blue' },
    ]);
    expect(await holders('all.yaml', 'anything')).toHaveLength(1);
    for (const question of [
      ['narrow.yaml', 'other'],
      ['all.yaml', 'kube-system'],
      ['all.yaml', 'vault'],
    ])
      expect(await holders(...question)).toEqual([]);
  });

  it.each([
    ['named', 'wide', '+ gains in namespaces that match shop-* (no change in namespace shop-a)'],
    [
      'wide',
      'narrow',
      '- loses in namespaces that match shop-* (no change in namespaces that match shop-* and have the labels team=blue)',
    ],
    [
      'narrow',
      'wide',
      '+ gains in namespaces that match shop-* (no change in namespaces that match shop-* and have the labels team=blue)',
    ],
  ])('plan from %s to %s', async (old, current, line) => {
    const lines = (await output('plan', `${current}.yaml`, '--old', `${old}.yaml`)).matchAll(
      /^ {4}([+-]) Group .* (gains|loses) get, list on pods (.*), through/gm,
    );
    expect([...lines].map((parts) => parts.slice(1).join(' '))).toEqual([line]);
  });

  it('each takes the reserved namespaces, from the flag or from its variable', async () => {
    const asked = ['who-can', 'get', 'pods', '-n', 'shop-a', '--from', 'wide.yaml', '-o', 'json'];
    const holders = async (args, env?) =>
      JSON.parse((await rolegate([...asked, ...args], { cwd, env })).stdout).holders;
    expect(await holders(['--reserved-namespaces', 'vault,shop-b*'])).toHaveLength(1);
    expect(await holders(['--reserved-namespaces', 'vault', '--reserved-namespaces', '*-a'])).toEqual([]);
    expect(await holders([], { ROLEGATE_RESERVED_NAMESPACES: 'shop-a' })).toEqual([]);
    expect(await output('plan', 'wide.yaml', '--old', 'named.yaml', '--reserved-namespaces=shop-a')).toContain(
      'loses get, list on pods in namespace shop-a',
    );
    expect(await output('check', 'wide.yaml', '--reserved-namespaces=sho*')).toContain('binding-pattern-reserved');
    expect(await rolegate([...asked, '--reserved-namespaces=Shop_*'], { cwd })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('List namespace names or patterns'),
    });
  });

  it.each(['report --out -', 'access -o csv'])('%s', async (command) => {
    expect(await output(...command.split(' '), '--from', 'narrow.yaml')).toContain(
      'namespaces that match shop-* and have the labels team=blue',
    );
  });
});
