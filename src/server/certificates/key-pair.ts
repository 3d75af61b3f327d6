import { createPrivateKey, X509Certificate } from 'node:crypto';

/** In PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

export function splitBundle(bundle: string): string[] {
  return (bundle.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map((pem) => `${pem}\n`);
}

/** OpenSSL's trust settings, in DER: a list of trusted uses that holds the OID of clientAuth. */
const TRUSTED_FOR_CLIENTS = Buffer.from('300c300a06082b06010505070302', 'hex');

/**
 * A CA as one at which a client's chain may end, even if it is an intermediate, as in Go. Node's TLS server drops the
 * option `allowPartialTrustChain`, but takes a TRUSTED CERTIFICATE.
 */
export function asClientAnchor(cert: string): string {
  const encoded = Buffer.concat([new X509Certificate(cert).raw, TRUSTED_FOR_CLIENTS]).toString('base64');
  const lines = encoded.match(/.{1,64}/g) ?? [];
  return ['-----BEGIN TRUSTED CERTIFICATE-----', ...lines, '-----END TRUSTED CERTIFICATE-----', ''].join('\n');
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
