import 'reflect-metadata';
import { createPrivateKey, KeyObject, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import type { KeyPair } from './key-pair.js';

const crypto = webcrypto as unknown as Crypto;
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
/** A new certificate must already be valid on a machine whose clock is behind. */
export const BACKDATING = 300_000;

interface Validity {
  now: number;
  lifetime: number;
}

async function draft(subject: x509.JsonName, { now, lifetime }: Validity) {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const key = KeyObject.from(keys.privateKey as webcrypto.CryptoKey)
    .export({ type: 'pkcs8', format: 'pem' })
    .toString();
  const fields = {
    subject,
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    notBefore: new Date(now - BACKDATING),
    notAfter: new Date(now + lifetime),
    signingAlgorithm: ALGORITHM,
    publicKey: keys.publicKey,
  };
  return { keys, key, fields };
}

export async function createAuthority(validity: Validity): Promise<KeyPair> {
  // Two CAs share a bundle during a rotation, and verifiers tell them apart by name.
  const { keys, key, fields } = await draft([{ CN: [`rolegate-ca-${randomBytes(4).toString('hex')}`] }], validity);
  const extensions = [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    await x509.SubjectKeyIdentifierExtension.create(keys.publicKey, false, crypto),
  ];
  const certificate = await x509.X509CertificateGenerator.create(
    { ...fields, issuer: fields.subject, signingKey: keys.privateKey, extensions },
    crypto,
  );
  return { cert: `${certificate.toString('pem')}\n`, key };
}

/** A certificate for these host names and addresses. With none, it is a client certificate. */
export async function issueCertificate(
  authority: KeyPair,
  hosts: string[],
  validity: Validity,
  subject: x509.JsonName = [{ CN: ['rolegate'] }],
): Promise<KeyPair> {
  const issuer = new x509.X509Certificate(authority.cert);
  const { key, fields } = await draft(subject, validity);
  const der = new Uint8Array(createPrivateKey(authority.key).export({ type: 'pkcs8', format: 'der' }));
  const signingKey = await crypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign']);
  const names = hosts.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
  const extensions = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([
      hosts.length > 0 ? x509.ExtendedKeyUsage.serverAuth : x509.ExtendedKeyUsage.clientAuth,
    ]),
    await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey, false, crypto),
    ...(hosts.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
  ];
  const certificate = await x509.X509CertificateGenerator.create(
    { ...fields, issuer: issuer.subjectName, signingKey, extensions },
    crypto,
  );
  return { cert: `${certificate.toString('pem')}\n`, key };
}
