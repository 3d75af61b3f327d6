import { createPrivateKey, X509Certificate } from 'node:crypto';
import type { FieldNames } from '../domain/inventory/field-names.js';
import type { InlineUser, MemberAddress } from '../domain/kubernetes/kubeconfig.js';
import { InputError } from '../domain/values/fault.js';
import { isBlank } from '../domain/values/text.js';
import { decodePem } from '../kube/kubeconfig/identity.js';

// These checks name the field that is broken, where a connection could only report that it failed. No message quotes
// a value, which may be a credential.

/** Without this, Node would pass over a CA that it cannot read, and then distrust the member's certificate. */
export function checkAddressFields(address: MemberAddress, names: FieldNames): void {
  const { 'certificate-authority-data': ca = '', 'proxy-url': proxy } = address;
  const isVerified = address['insecure-skip-tls-verify'] !== true && !address.server?.startsWith('http:');
  if (isVerified && !isBlank(ca)) readCertificate(ca, names.ca);
  if (proxy && !/^(https?|socks\w*):$/.test(URL.parse(proxy)?.protocol ?? ''))
    throw new InputError(`its ${names.proxy} cannot be used: the proxy must be an http://, https:// or socks5:// URL`);
}

export function checkUserFields(user: InlineUser, names: FieldNames): void {
  const { token, username, 'client-certificate-data': certificateData, 'client-key-data': keyData } = user;
  if (token && !/^[\x21-\x7e]+$/.test(token.trim()))
    throw new InputError(`its ${names.token} has characters that no header can carry`);
  const certificate = certificateData ? readCertificate(certificateData, names.certificate) : undefined;
  const key = keyData ? readPem(keyData, names.key, 'unencrypted private key', createPrivateKey) : undefined;
  if (certificate && key && !certificate.checkPrivateKey(key))
    throw new InputError(
      `its ${names.certificate} and ${names.key} are not a PEM pair: the key is another certificate's`,
    );
  // Half of a pair does no harm beside other credentials.
  if (!certificate !== !key && !token && !username && !('exec' in user))
    throw new InputError(`it has only one of ${names.certificate} and ${names.key}, and needs the PEM pair`);
}

function readCertificate(data: string, field: string): X509Certificate {
  return readPem(data, field, 'certificate', (pem) => new X509Certificate(pem));
}

function readPem<T>(data: string, field: string, content: string, parse: (pem: string) => T): T {
  const pem = decodePem(data) ?? '';
  try {
    return parse(pem);
  } catch {
    const isPem = (text = ''): boolean => text.includes('-----BEGIN');
    if (isPem(data)) throw new InputError(`its ${field} is plain PEM; encode it in base64`);
    if (isPem(decodePem(pem))) throw new InputError(`its ${field} is encoded in base64 twice; encode it once`);
    throw new InputError(`its ${field} holds no ${content}; it must be a whole PEM file in base64`);
  }
}
