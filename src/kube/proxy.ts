import { createRequire } from 'node:module';
import { BlockList, isIP } from 'node:net';
import { isLoopback } from '../domain/kubernetes/kubeconfig.js';
import { InputError } from '../domain/values/fault.js';
import type { Endpoint } from './transport.js';

/** The agents are loaded on first use, since few set-ups have a proxy. */
const require = createRequire(import.meta.url);

/** The proxy that Go would take from the environment for this server. */
export function proxyFromEnvironment(server: URL, env: NodeJS.ProcessEnv): string | undefined {
  const variable = (name: string): string | undefined => env[name] || env[name.toLowerCase()];
  const proxy = variable(server.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY');
  const exempt = (variable('NO_PROXY') ?? '').split(',').map((entry) => entry.trim().toLowerCase());
  if (!proxy || isLoopback(server.hostname) || exempt.some((entry) => entry && exempts(entry, server)))
    return undefined;
  return proxy.includes('://') ? proxy : `http://${proxy}`;
}

function exempts(entry: string, { hostname, port, protocol }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, '');
  if (entry === '*' || entry === host) return true;
  const [, network = '', bits] = /^(.*)\/(\d{1,3})$/.exec(entry) ?? [];
  if (bits) {
    const family = isIP(network) === 6 ? 'ipv6' : 'ipv4';
    if (!isIP(network) || Number(bits) > (family === 'ipv6' ? 128 : 32)) return false;
    const range = new BlockList();
    range.addSubnet(network, Number(bits), family);
    return isIP(host) === isIP(network) && range.check(host, family);
  }
  const [, name = '', onlyPort] = /^\*?(.*?)(?::(\d+))?$/.exec(entry) ?? [];
  if (onlyPort && onlyPort !== (port || (protocol === 'https:' ? '443' : '80'))) return false;
  return hostname === name || (!isIP(host) && hostname.endsWith(name.startsWith('.') ? name : `.${name}`));
}

/** `undefined` for a direct connection. No message quotes the proxy's URL, which may hold a password. */
export function proxyAgentFor(server: URL, configured?: string): Endpoint['createAgent'] {
  const address = configured || proxyFromEnvironment(server, process.env);
  if (!address) return undefined;
  const proxy = URL.parse(address);
  if (proxy?.protocol.startsWith('socks')) {
    const { SocksProxyAgent }: typeof import('socks-proxy-agent') = require('socks-proxy-agent');
    // As in Go, it is the proxy that looks the name up.
    const resolving = proxy.href.replace(/^socks5:/, 'socks5h:');
    return (options) => Object.assign(new SocksProxyAgent(resolving, options), { options });
  }
  if (!proxy || !/^https?:$/.test(proxy.protocol))
    throw new InputError('the proxy must be an http://, https:// or socks5:// URL');
  const { HttpProxyAgent, HttpsProxyAgent }: typeof import('hpagent') = require('hpagent');
  return (options) => {
    const { secureContext, rejectUnauthorized } = options;
    const proxyRequestOptions = { secureContext, rejectUnauthorized };
    return new (server.protocol === 'https:' ? HttpsProxyAgent : HttpProxyAgent)({
      ...options,
      proxy,
      proxyRequestOptions,
    });
  };
}
