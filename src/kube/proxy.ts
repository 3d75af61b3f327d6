import type { Agent } from 'node:http';
import { type AgentOptions, Agent as HttpsAgent, type RequestOptions } from 'node:https';
import { createRequire } from 'node:module';
import { BlockList, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, type TLSSocket } from 'node:tls';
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
  if (!proxy || !/^(https?:$|socks)/.test(proxy.protocol))
    throw new InputError('the proxy must be an http://, https:// or socks5:// URL');
  const createAgent = proxy.protocol.startsWith('socks') ? socksAgent : connectAgent;
  return (options) => createAgent(proxy, options, server.protocol === 'https:');
}

function socksAgent(proxy: URL, options: AgentOptions, isSecure: boolean): Agent {
  const { SocksProxyAgent }: typeof import('socks-proxy-agent') = require('socks-proxy-agent');
  // As in Go, it is the proxy that looks the name up.
  const agent = new SocksProxyAgent(proxy.href.replace(/^socks5:/, 'socks5h:'), options);
  const openTunnel = agent.connect.bind(agent);
  if (isSecure)
    agent.connect = async (request, target) =>
      startTls(await openTunnel(request, { ...target, secureEndpoint: false }), target);
  return Object.assign(agent, { options });
}

function connectAgent(proxy: URL, options: AgentOptions, isSecure: boolean): Agent {
  const { HttpProxyAgent }: typeof import('hpagent') = require('hpagent');
  const { secureContext, rejectUnauthorized } = options;
  const proxyRequestOptions = { secureContext, rejectUnauthorized };
  const tunnels = new HttpProxyAgent({ ...options, proxy, proxyRequestOptions });
  if (!isSecure) return tunnels;
  const agent = new HttpsAgent(options);
  agent.createConnection = (target, done) =>
    tunnels.createConnection(target, (error, tunnel) => done?.(error, error ? tunnel : startTls(tunnel, target)));
  return agent;
}

/**
 * Node 24 fails a request whose socket has unread bytes, and a quick server's side of the handshake would be such
 * bytes. So the tunnel counts as connecting until the request has its socket, and the handshake begins only then.
 */
function startTls(tunnel: Duplex, target: RequestOptions): TLSSocket {
  Object.assign(tunnel, { connecting: true });
  setImmediate(() => Object.assign(tunnel, { connecting: false }).emit('connect'));
  // The certificate must be for `host`, so that stays among the options although the tunnel is open already.
  return connect({ ...target, host: target.host ?? undefined, port: undefined, path: undefined, socket: tunnel });
}
