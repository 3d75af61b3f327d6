import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { certificateOf, endOf, type KeyPair, splitBundle } from './key-pair.js';
import { BACKDATING, createAuthority, issueCertificate } from './x509.js';

/** The keys of the certificate Secret. This is a released format. */
export interface CertificateData {
  /** Every CA that clients should trust. */
  'ca.crt': string;
  /** The key of the CA that signs. */
  'ca.key': string;
  /** The key of the CA that will sign, once clients have had time to learn of it. Empty outside a rotation. */
  'next-ca.key': string;
  'tls.crt': string;
  'tls.key': string;
}

export interface RotationPolicy {
  hosts: string[];
  caLifetime: number;
  certLifetime: number;
}

const LONGEST_OVERLAP = 86_400_000;

/** How long a new CA is published before it signs. */
export function overlapOf({ caLifetime }: RotationPolicy): number {
  return Math.min(caLifetime / 10, LONGEST_OVERLAP);
}

function isInLastThird(cert: string, now: number): boolean {
  const start = Date.parse(new X509Certificate(cert).validFrom) + BACKDATING;
  return now >= start + ((endOf(cert) - start) * 2) / 3;
}

/**
 * The Secret's next content. A CA is replaced in three steps, so that no client ever meets a certificate that it
 * cannot verify: the new CA joins the bundle, it starts to sign once the bundle has been out for the overlap, and the
 * old one leaves the bundle when it expires. Whatever is missing, damaged or expired is made anew.
 *
 * `publishedFor` is how long every client has had the stored bundle.
 */
export async function nextCertificates(
  stored: CertificateData,
  policy: RotationPolicy,
  { now, publishedFor }: { now: number; publishedFor: number },
): Promise<CertificateData> {
  const bundle = splitBundle(stored['ca.crt']).filter((cert) => endOf(cert) > now);
  const withKey = (key: string): KeyPair | undefined => bundle.map((cert) => ({ cert, key })).find(certificateOf);
  const create = async (): Promise<KeyPair> => {
    const authority = await createAuthority({ now, lifetime: policy.caLifetime });
    bundle.push(authority.cert);
    return authority;
  };

  let signer = withKey(stored['ca.key']);
  let next = withKey(stored['next-ca.key']);
  if (next && (!signer || publishedFor >= overlapOf(policy))) [signer, next] = [next, undefined];
  signer ??= await create();
  if (!next && isInLastThird(signer.cert, now)) next = await create();

  let serving = { cert: stored['tls.crt'], key: stored['tls.key'] };
  if (!isFit(serving, signer, policy.hosts, now)) {
    serving = await issueCertificate(signer, policy.hosts, { now, lifetime: policy.certLifetime });
  }
  return {
    'ca.crt': bundle.join(''),
    'ca.key': signer.key,
    'next-ca.key': next?.key ?? '',
    'tls.crt': serving.cert,
    'tls.key': serving.key,
  };
}

function isFit(serving: KeyPair, signer: KeyPair, hosts: string[], now: number): boolean {
  const certificate = certificateOf(serving);
  if (!certificate?.verify(new X509Certificate(signer.cert).publicKey) || isInLastThird(serving.cert, now))
    return false;
  return hosts.every((host) => (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)));
}
