import { readFileSync } from 'node:fs';
import { decodeJwt } from 'jose';
import { isMap, isSeq, parseDocument } from 'yaml';
import * as z from 'zod';
import { parseOrUndefined } from '../../domain/values/json.js';
import { messageOf, quote } from '../../domain/values/text.js';
import { replaceFile } from '../../files/replace-file.js';
import { hasStatus } from '../api-error.js';
import { readText } from '../exchange.js';
import { proxyAgentFor } from '../proxy.js';
import { connectOverHttp } from '../transport.js';
import type { Selection } from './files.js';
import { basicAuth, bearer, type IdentitySource, readPem, systemRoots } from './identity.js';

/** A token with less time left could expire on its way. */
const EXPIRY_MARGIN = 10_000;

const discoverySchema = z.object({ token_endpoint: z.string() });
const tokensSchema = z.object({ id_token: z.string(), refresh_token: z.string().catch('') });

/** The auth-provider `oidc`: an id-token, which is renewed with a refresh token when it has expired. */
export function oidcProvider(settings: Record<string, string>, origin: Selection['origin']): IdentitySource {
  return async () => {
    if (!isFresh(settings['id-token'])) {
      const renewed = await refresh(settings);
      Object.assign(settings, renewed);
      // The issuer may have retired the old refresh token, and kubectl needs the new one too.
      if (origin) writeBack(origin, renewed);
    }
    return { authorization: bearer(settings['id-token']) };
  };
}

function isFresh(token: string | undefined): boolean {
  return Boolean(token) && (decodeJwt(token ?? '').exp ?? 0) * 1000 > Date.now() + EXPIRY_MARGIN;
}

async function refresh(settings: Record<string, string>): Promise<Record<string, string>> {
  const { 'idp-issuer-url': issuer, 'client-id': id, 'client-secret': secret = '', 'refresh-token': token } = settings;
  if (!issuer || !id || !token)
    throw new Error('the id-token has expired, and renewing it takes idp-issuer-url, client-id and refresh-token');
  const ca =
    readPem(settings['idp-certificate-authority-data'], settings['idp-certificate-authority']) ?? systemRoots();
  const ask = async (address: string, form?: URLSearchParams, authorization?: string): Promise<unknown> => {
    const url = new URL(address);
    const transport = connectOverHttp({
      server: url.origin,
      createAgent: proxyAgentFor(url),
      credentials: () => ({ tls: { ca }, authorization }),
    });
    try {
      const call = { method: form ? 'POST' : 'GET', path: url.pathname + url.search, body: form, timeout: 30_000 };
      return parseOrUndefined(await readText(await transport.open(call)));
    } finally {
      transport.close();
    }
  };

  try {
    const discovery = await ask(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
    const endpoint = discoverySchema.safeParse(discovery).data?.token_endpoint;
    if (!endpoint) throw new Error('its configuration has no token_endpoint');
    const grant = { grant_type: 'refresh_token', refresh_token: token };
    const basic = basicAuth(encodeURIComponent(id), encodeURIComponent(secret));
    // Issuers differ in where they want the client's credentials, so both are tried, as in kubectl.
    const answer = await ask(endpoint, new URLSearchParams(grant), basic).catch((error: unknown) => {
      if (!hasStatus(error, 400, 401, 403)) throw error;
      return ask(endpoint, new URLSearchParams({ ...grant, client_id: id, ...(secret && { client_secret: secret }) }));
    });
    const tokens = tokensSchema.safeParse(answer).data;
    if (!tokens) throw new Error('its answer has no id_token');
    return { 'id-token': tokens.id_token, 'refresh-token': tokens.refresh_token || token };
  } catch (error) {
    const cause = hasStatus(error, 400, 401, 403) ? 'it refuses the refresh token; sign in again' : messageOf(error);
    throw new Error(`${issuer} does not renew the id-token: ${cause.replaceAll(token, '[redacted]')}`);
  }
}

function writeBack({ file, name }: NonNullable<Selection['origin']>, values: Record<string, string>): void {
  const document = parseDocument(readFileSync(file, 'utf8'), { uniqueKeys: false });
  const users = document.get('users');
  const entry = isSeq(users) ? users.items.find((item) => isMap(item) && item.get('name') === name) : undefined;
  if (!isMap(entry)) return;
  for (const [key, value] of Object.entries(values)) entry.setIn(['user', 'auth-provider', 'config', key], value);
  replaceFile(file, Buffer.from(document.toString({ lineWidth: 0 })));
}

/** The auth-providers `gcp` and `azure`, which kubectl has dropped, and `tokenFile`, which it never had. */
export async function retiredProvider(name: string, settings: Record<string, string>): Promise<IdentitySource> {
  const { tokenFile, 'cmd-path': command } = settings;
  if (tokenFile) return () => ({ authorization: bearer(readFileSync(tokenFile, 'utf8')) });
  const provider =
    name === 'azure'
      ? new (await import('@kubernetes/client-node/dist/azure_auth.js')).AzureAuth()
      : new (await import('@kubernetes/client-node/dist/gcp_auth.js')).GoogleCloudPlatformAuth();
  // The provider keeps its token in here, and has no defaults for the two keys.
  const config: Record<string, unknown> = {
    'token-key': '{.access_token}',
    'expiry-key': '{.token_expiry}',
    ...settings,
  };

  return async () => {
    if (command) {
      await provider.applyAuthentication({ name, authProvider: { name, config } }, { headers: {} }).catch(() => {
        // The provider's own error may quote the command's output, which holds the token.
        throw new Error(`the command ${quote(command)} of the auth-provider ${quote(name)} failed, or printed no JSON`);
      });
    }
    // A token from the command is the list of the values that `token-key` matches.
    const [token] = [config['access-token']].flat();
    if (typeof token === 'string' && token) return { authorization: bearer(token) };
    delete config['access-token'];
    throw new Error(`the auth-provider ${quote(name)} gives no token; replace it by an exec plugin`);
  };
}
