import { X509Certificate } from 'node:crypto';
import { expect, it } from 'vitest';
import { DAY } from '../../src/domain/values/time.js';
import { certificateOf, endOf, splitBundle } from '../../src/server/certificates/key-pair.js';
import { nextCertificates, overlapOf } from '../../src/server/certificates/secret-keeper.js';
import { NOW } from '../support/app.js';

const policy = { hosts: ['rolegate.test', '127.0.0.1'], caLifetime: 30 * DAY, certLifetime: 6 * DAY };
const EMPTY = { 'ca.crt': '', 'ca.key': '', 'next-ca.key': '', 'tls.crt': '', 'tls.key': '' };
const next = (stored, now = NOW, publishedFor = 0, rules = policy) =>
  nextCertificates(stored, rules, { now, publishedFor });
const trusts = (bundle, cert, now) =>
  endOf(cert) > now &&
  splitBundle(bundle).some(
    (ca) => endOf(ca) > now && new X509Certificate(cert).verify(new X509Certificate(ca).publicKey),
  );

it('through several rotations, a client or server that is one step behind still verifies', async () => {
  let data = await next(EMPTY);
  let publishedAt = NOW;
  const signers = new Set();
  for (let now = NOW; now < NOW + 70 * DAY; now += DAY / 2) {
    const before = data;
    data = await next(before, now, now - publishedAt);
    if (data['ca.crt'] !== before['ca.crt']) publishedAt = now;
    expect([trusts(before['ca.crt'], data['tls.crt'], now), trusts(data['ca.crt'], before['tls.crt'], now)]).toEqual([
      true,
      true,
    ]);
    expect(splitBundle(data['ca.crt']).length).toBeLessThan(3);
    signers.add(data['ca.key']);
  }
  expect(signers.size).toBe(4);
});

it('a new CA does not sign until its bundle has been out for the overlap', async () => {
  const first = await next(EMPTY);
  const rotating = await next(first, NOW + 21 * DAY);
  expect((await next(rotating, NOW + 25 * DAY, overlapOf(policy) - 1))['ca.key']).toBe(first['ca.key']);
  expect((await next(rotating, NOW + 25 * DAY, overlapOf(policy)))['ca.key']).toBe(rotating['next-ca.key']);
});

it('leaves fit certificates alone', async () => {
  const first = await next(EMPTY);
  expect(await next(first, NOW + DAY)).toEqual(first);
});

it.each(['ca.crt', 'ca.key', 'tls.crt', 'tls.key'])('mends a damaged %s', async (key) => {
  const data = await next({ ...(await next(EMPTY)), [key]: 'damaged' });
  expect(trusts(data['ca.crt'], data['tls.crt'], NOW)).toBe(true);
  expect(certificateOf({ cert: data['tls.crt'], key: data['tls.key'] })).toBeDefined();
});

it('issues again for a new host, and after everything has expired', async () => {
  const first = await next(EMPTY);
  const renamed = await next(first, NOW, 0, { ...policy, hosts: ['other.test'] });
  expect([new X509Certificate(renamed['tls.crt']).subjectAltName, renamed['ca.crt']]).toEqual([
    'DNS:other.test',
    first['ca.crt'],
  ]);
  const late = await next(first, NOW + 400 * DAY);
  expect(trusts(late['ca.crt'], late['tls.crt'], NOW + 400 * DAY)).toBe(true);
});
