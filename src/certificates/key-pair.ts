import { createPrivateKey, X509Certificate } from 'node:crypto';

/** In PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

export const DAY = 86_400_000;

export function splitBundle(bundle: string): string[] {
  return (bundle.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map((pem) => `${pem}\n`);
}

/** The certificate, if both halves can be read and belong together. */
export function certificateOf({ cert, key }: KeyPair): X509Certificate | undefined {
  try {
    const certificate = new X509Certificate(cert);
    return certificate.checkPrivateKey(createPrivateKey(key)) ? certificate : undefined;
  } catch {
    return undefined;
  }
}

/** Milliseconds since the epoch, or NaN for a certificate that cannot be read. */
export function endOf(cert: string): number {
  try {
    return Date.parse(new X509Certificate(cert).validTo);
  } catch {
    return Number.NaN;
  }
}
