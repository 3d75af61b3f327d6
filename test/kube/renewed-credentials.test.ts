import { setImmediate as settled } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { RenewedCredentials } from '../../src/kube/kubeconfig/identity.js';

const MINUTE = 60_000;

/** Tokens that last an hour, and are due after half of it. */
function setUp() {
  const world = { now: 0, calls: 0, fault: undefined };
  const issue = async () => {
    const authorization = `token ${++world.calls}`;
    if (world.fault === 'hang') await new Promise(() => {});
    if (world.fault) throw new Error(world.fault);
    return { identity: { authorization }, renewAt: world.now + 30 * MINUTE, expiresAt: world.now + 60 * MINUTE };
  };
  const renewed = new RenewedCredentials(issue, (identity) => identity, { now: () => world.now });
  const tokenAt = async (minutes) => {
    await settled();
    world.now = minutes * MINUTE;
    return (await renewed.get()).authorization;
  };
  return { world, renewed, tokenAt };
}

it('many requests share one token, which is renewed early without making any wait', async () => {
  const { world, tokenAt } = setUp();
  expect(await Promise.all([tokenAt(0), tokenAt(0)])).toEqual(['token 1', 'token 1']);
  expect([await tokenAt(29), await tokenAt(31), await tokenAt(31)]).toEqual(['token 1', 'token 1', 'token 2']);
  world.fault = 'hang';
  expect([await tokenAt(62), await tokenAt(90), world.calls]).toEqual(['token 2', 'token 2', 3]);
});

it('a token that cannot be renewed is used to its end, even after a 401', async () => {
  const { world, renewed, tokenAt } = setUp();
  await tokenAt(0);
  world.fault = 'the namespace is gone';
  renewed.refused(await renewed.get());
  expect([await tokenAt(5), await tokenAt(59)]).toEqual(['token 1', 'token 1']);
  await expect(tokenAt(61)).rejects.toThrow('the namespace is gone');
  world.fault = undefined;
  expect(await tokenAt(62)).toBe(`token ${world.calls}`);
});

it('a 401 brings a new token at once, and endless ones do not bring a flood', async () => {
  const { world, renewed, tokenAt } = setUp();
  await tokenAt(0);
  await tokenAt(2);
  renewed.refused(await renewed.get());
  expect(await tokenAt(2)).toBe('token 2');
  for (let tenth = 0; tenth < 600; tenth++) {
    await tokenAt(2 + tenth / 600);
    renewed.refused(await renewed.get());
  }
  expect(world.calls).toBeGreaterThan(4);
  expect(world.calls).toBeLessThan(12);
});
