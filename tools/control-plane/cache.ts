import { createHash } from 'node:crypto';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** A folder outside the checkout, and a new one whenever one of the inputs changes. */
export function cacheFolder(...inputs: (string | Buffer)[]): string {
  const hash = createHash('sha256');
  for (const input of inputs) hash.update(input);
  return join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'rolegate', hash.digest('hex').slice(0, 16));
}
