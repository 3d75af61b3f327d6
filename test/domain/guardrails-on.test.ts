import { expect, it } from 'vitest';
import { guardrailsOn } from '../../src/domain/guardrails/guardrail.js';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { MemoryState, replacing } from '../../src/domain/kubernetes/state.js';

const guardrail = (name, ring) => ({
  apiVersion: 'rolegate.dev/v1alpha1',
  kind: 'Guardrail',
  metadata: { name },
  spec: {
    enforcement: 'Deny',
    clusterSelector: { labelSelector: { matchLabels: { ring } } },
    forbid: { risks: ['admin'] },
  },
});
const cluster = (ring) => ({ kind: 'Cluster', metadata: { name: 'one', namespace: 'acme', labels: { ring } } });

it('finds the Guardrails of a Cluster anew after each change of either', () => {
  const [state, member] = [new MemoryState(), cluster('a')];
  const stored = state.edit(TYPES.Guardrail);
  const namesOn = (on, within = state) => guardrailsOn(within, on).map(({ name }) => name);
  expect(namesOn(member)).toEqual([]);

  stored.set(guardrail('first', 'a'));
  expect(namesOn(member)).toEqual(['first']);
  stored.set(guardrail('second', 'a'));
  expect(namesOn(member)).toEqual(['first', 'second']);
  stored.set(guardrail('first', 'b'));
  expect(namesOn(member)).toEqual(['second']);
  expect(namesOn(cluster('b'))).toEqual(['first']);
  expect(namesOn(member, replacing(state, TYPES.Guardrail, { name: 'second' }, undefined))).toEqual([]);
  expect(namesOn(member)).toEqual(['second']);
  stored.delete('', 'second');
  expect(namesOn(member)).toEqual([]);
});
