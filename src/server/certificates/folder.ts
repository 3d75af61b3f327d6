import { existsSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { InputError } from '../../domain/values/fault.js';
import { messageOf } from '../../domain/values/text.js';
import { DAY } from '../../domain/values/time.js';
import { sleep } from '../../kube/timing.js';
import type { Logger } from '../../telemetry/telemetry.js';
import { certificateOf, endOf, type KeyPair } from './key-pair.js';

/** Polled, because a mounted Secret is swapped through symbolic links, which file watchers miss. */
const POLL = 1000;
const LOCAL_HOSTS = ['localhost', '127.0.0.1', '::1'];

/** Makes a CA and a pair for localhost, if the folder has none of the three files. The CA's key is thrown away. */
export async function ensureLocalCertificates(folder: string, hosts: string[] = []): Promise<boolean> {
  if (['tls.crt', 'tls.key', 'ca.crt'].some((file) => existsSync(join(folder, file)))) return false;
  const { createAuthority, issueCertificate } = await import('./x509.js');
  const validity = { now: Date.now(), lifetime: 825 * DAY };
  const authority = await createAuthority(validity);
  const { cert, key } = await issueCertificate(authority, [...new Set([...LOCAL_HOSTS, ...hosts])], validity);
  try {
    await mkdir(folder, { recursive: true });
    await writeFile(join(folder, 'tls.key'), key, { mode: 0o600 });
    await writeFile(join(folder, 'tls.crt'), cert);
    await writeFile(join(folder, 'ca.crt'), authority.cert);
  } catch (error) {
    throw new InputError(`cannot write certificates to ${folder}: ${messageOf(error)}; choose another --cert-dir`);
  }
  return true;
}

async function readPair(folder: string): Promise<KeyPair> {
  const [cert, key] = await Promise.all([
    readFile(join(folder, 'tls.crt'), 'utf8'),
    readFile(join(folder, 'tls.key'), 'utf8'),
  ]);
  return { cert, key };
}

function assertUsable(pair: KeyPair): void {
  if (!certificateOf(pair)) throw new Error('tls.crt and tls.key are not a matching PEM pair');
  if (endOf(pair.cert) < Date.now())
    throw new Error('tls.crt has expired; replace the files, or delete them to have new ones made');
  createSecureContext(pair);
}

/** Hands over the folder's pair now, and again whenever it changes. A broken pair is skipped, so the last good one stays. */
export async function followFolder(
  folder: string,
  use: (pair: KeyPair) => void,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  let current: KeyPair | undefined;
  const load = async (): Promise<boolean> => {
    const pair = await readPair(folder);
    if (pair.cert === current?.cert && pair.key === current.key) return false;
    assertUsable(pair);
    use(pair);
    current = pair;
    return true;
  };
  await load().catch((error: unknown) => {
    throw new InputError(`cannot use the certificate in ${folder}: ${messageOf(error)}`);
  });

  const poll = async (): Promise<void> => {
    let complaint: string | undefined;
    for (await sleep(POLL, signal); !signal.aborted; await sleep(POLL, signal)) {
      try {
        if (await load()) log.info({ folder }, 'certificate reloaded');
        complaint = undefined;
      } catch (error) {
        if (messageOf(error) !== complaint)
          log.warn({ folder, cause: messageOf(error) }, 'keeping the last good certificate');
        complaint = messageOf(error);
      }
    }
  };
  void poll();
}
