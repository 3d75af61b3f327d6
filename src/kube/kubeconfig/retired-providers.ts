import { exec } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { dig, parseOrUndefined } from '../../domain/values/json.js';
import { quote } from '../../domain/values/text.js';
import { bearer, type IdentitySource } from './identity.js';

/** The auth-providers `gcp` and `azure`, which kubectl has dropped, and `tokenFile`, which it never had. */
export function retiredProvider(name: string, settings: Record<string, string>): IdentitySource {
  const { tokenFile, 'cmd-path': command, 'cmd-args': args = '', 'expires-on': seconds } = settings;
  if (tokenFile) return () => ({ authorization: bearer(readFileSync(tokenFile, 'utf8')) });
  let token = settings['access-token'];
  let end = settings.expiry ? Date.parse(settings.expiry) : Number(seconds) * 1000;

  return async () => {
    if (command && (!token || end < Date.now())) {
      const { stdout } = await promisify(exec)(`"${command}" ${args}`, { timeout: 60_000 });
      // The keys look like {.credential.access_token}.
      const field = (path: string): unknown => dig(parseOrUndefined(stdout), ...(path.match(/[\w-]+/g) ?? []));
      const fresh = field(settings['token-key'] ?? 'access_token');
      token = typeof fresh === 'string' ? fresh : undefined;
      end = Date.parse(String(field(settings['expiry-key'] ?? 'token_expiry')));
    }
    if (!token) throw new Error(`the auth-provider ${quote(name)} gives no token; replace it by an exec plugin`);
    return { authorization: bearer(token) };
  };
}
