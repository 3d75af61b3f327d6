import { stringify } from 'yaml';
import { mayBeTeamAccount, TEAM_ACCOUNT_REFUSAL } from '../../domain/greenhouse/cluster.js';
import {
  hubCluster,
  hubSecret,
  kubeconfigFor,
  memberManifests,
  type Onboarding,
  tokenSecret,
} from '../../domain/greenhouse/onboarding.js';
import type { MemberAddress } from '../../domain/kubernetes/kubeconfig.js';
import { DNS_LABEL_HINT, isDnsLabel, isObjectName, OBJECT_NAME_HINT } from '../../domain/kubernetes/names.js';
import type { Labels } from '../../domain/kubernetes/object.js';
import { checkLabels } from '../../domain/kubernetes/selectors.js';
import { InputError } from '../../domain/values/fault.js';
import { messageOf, printable, quote } from '../../domain/values/text.js';
import { KubeClient } from '../../kube/client.js';
import { HUB_WORDING, loadHubEndpoint, selectionOf, serverAddressOf } from '../../kube/kubeconfig/hub-endpoint.js';
import { decodePem } from '../../kube/kubeconfig/identity.js';
import { explainStatus, printLines, warn } from '../terminal.js';
import { PROXY_SETTINGS } from './proxy-settings.js';

interface OnboardFlags {
  namespace: string;
  memberContext?: string;
  memberKubeconfig?: string;
  kubeconfig?: string;
  context?: string;
  label?: string[];
  auth: Onboarding['auth'];
  oidcPrefix: string;
  server?: string;
  rotate?: boolean;
  force?: boolean;
  dryRun?: boolean;
  timeout: number;
}

const WORDING = {
  hub: { ...HUB_WORDING, noKubeconfig: 'no kubeconfig was found: give --kubeconfig FILE' },
  member: {
    contextFlag: '--member-context',
    noKubeconfig: 'no kubeconfig was found: give --member-kubeconfig FILE',
    failureText: 'cannot load its credentials',
  },
};

export async function onboard(name: string, flags: OnboardFlags): Promise<number> {
  const onboarding = onboardingOf(name, flags);
  const memberSource = {
    kubeconfig: flags.memberKubeconfig ?? flags.kubeconfig,
    context: flags.memberContext,
    wording: WORDING.member,
  };
  const own = await forMember(async () => serverAddressOf(selectionOf(memberSource)));
  const addressWith = (ownCa: string): MemberAddress => addressForHub(own, ownCa, flags);
  checkAddress(addressWith(''), onboarding);
  // The proxy's URL may hold a password, so it is not shown.
  if (own['proxy-url'])
    warn(
      `your kubeconfig reaches the member through a proxy-url, which a Cluster's Secret cannot hold. If the hub needs that proxy too, ${PROXY_SETTINGS}${flags.server === undefined ? ', or give an address that needs none with --server' : ''}.`,
    );
  if (flags.dryRun) {
    printLines(manifestsOf(onboarding, addressWith('')));
    return 0;
  }

  // A dry run needs no client, and loading one takes time.
  const { OnboardingClient, onboardMember } = await import('./steps.js');
  const say = (line: string): void => printLines([printable(line)]);
  const hubEndpoint = await loadHubEndpoint({ ...flags, wording: WORDING.hub, interactive: true });
  const memberEndpoint = await forMember(() => loadHubEndpoint({ ...memberSource, interactive: true }));
  const hub = new OnboardingClient('hub', new KubeClient(hubEndpoint), say);
  const member = new OnboardingClient('member', new KubeClient(memberEndpoint), say);
  try {
    const { rotate = false, force = false, timeout } = flags;
    const isSameAddress = flags.server === undefined;
    const run = { onboarding, hub, member, addressWith, isSameAddress, rotate, force, timeout, say };
    const failure = await onboardMember(run);
    const cluster = `Cluster ${onboarding.organization}/${name}`;
    if (failure?.state === 'unchanged') return explainStatus(1, `nothing was written to the hub. ${failure.advice}`);
    if (failure)
      return explainStatus(1, `${cluster} is not ready. ${failure.advice} Run this command again when that is mended.`);
    say(`${cluster} is ready.`);
    return 0;
  } finally {
    for (const { client } of [hub, member]) client.close();
  }
}

function forMember<T>(load: () => Promise<T>): Promise<T> {
  return load().catch((error: unknown) => Promise.reject(new InputError(`for the member, ${messageOf(error)}`)));
}

function onboardingOf(name: string, flags: OnboardFlags): Onboarding {
  const { namespace: organization, auth, oidcPrefix } = flags;
  const refuse = (reason: string): never => {
    throw new InputError(reason);
  };
  if (!flags.memberContext && !flags.memberKubeconfig)
    refuse('name the member with --member-context or --member-kubeconfig');
  if (!isObjectName(name)) refuse(`${quote(name)} is not a Cluster name; ${OBJECT_NAME_HINT}`);
  if (!isDnsLabel(organization)) refuse(`${quote(organization)} is not an organization's name; ${DNS_LABEL_HINT}`);
  if (auth === 'oidc' && mayBeTeamAccount(name)) refuse(`with --auth oidc, ${TEAM_ACCOUNT_REFUSAL}`);
  if (auth === 'oidc' && flags.rotate) refuse('with --auth oidc no token is stored, so there is none to rotate');
  const labels: Labels = Object.fromEntries(
    (flags.label ?? [])
      .flatMap((text) => text.split(','))
      .map((pair) => {
        const [, key, value] = /^([^=]*)=(.*)$/s.exec(pair) ?? refuse(`--label takes key=value, not ${quote(pair)}`);
        return [key, value];
      }),
  );
  checkLabels(labels, '', (_field, message) => refuse(`--label: ${message}`));
  return { organization, name, labels, auth, oidcPrefix };
}

/** The user's kubeconfig may lead through a gateway, or verify nothing. The hub then gets the member's own CA too. */
function addressForHub(yours: MemberAddress, ownCa: string, { server }: OnboardFlags): MemberAddress {
  const yourCa = decodePem(yours['certificate-authority-data']) ?? '';
  const needsOwnCa = (server !== undefined || yours['insecure-skip-tls-verify']) && !yourCa.includes(ownCa.trim());
  const ca = needsOwnCa ? `${yourCa.trim()}\n${ownCa}`.trimStart() : yourCa;
  return {
    server: server ?? yours.server ?? '',
    'certificate-authority-data': Buffer.from(ca).toString('base64') || undefined,
    'tls-server-name': server === undefined ? yours['tls-server-name'] : undefined,
  };
}

function checkAddress({ server = '', 'tls-server-name': serverName }: MemberAddress, { auth }: Onboarding): void {
  const url = URL.parse(server);
  if (url?.protocol !== 'https:' || url.username || url.password)
    throw new InputError("the member's address must be an https:// URL without credentials; give it with --server");
  if (auth === 'oidc' && serverName)
    throw new InputError(
      "with --auth oidc there is no place for the member's tls-server-name; give --server with a name that its certificate has",
    );
}

function manifestsOf(onboarding: Onboarding, address: MemberAddress): string[] {
  const token = onboarding.auth === 'token' ? tokenSecret(onboarding, 'first') : undefined;
  const { data, ...secret } = hubSecret(onboarding, address, '');
  const content = token ? { stringData: { kubeconfig: kubeconfigFor(address, 'TOKEN') } } : { data };
  const documents = (heading: string, objects: object[]): string[] =>
    objects.map(
      (object, index) =>
        `---\n${index === 0 ? `# ${heading}\n` : ''}${stringify(object, { version: '1.1', lineWidth: 0, aliasDuplicateObjects: false }).trimEnd()}`,
    );
  return [
    ...documents('On the member.', [...memberManifests(onboarding), ...(token ? [token] : [])]),
    ...documents(
      `On the hub.${token ? ` Replace TOKEN by the token in the member's Secret ${token.metadata.name}.` : ''}`,
      [{ ...secret, ...content }, hubCluster(onboarding)],
    ),
  ];
}
