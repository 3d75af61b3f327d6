import { KEEP_ACCESS } from '../../domain/admission/our-keys.js';
import { readServerRecord, SERVER_ID } from '../../domain/cluster/state.js';
import { KEEPS_ACCESS } from '../../domain/greenhouse/cluster.js';
import type { OnboardingObject } from '../../domain/greenhouse/onboarding.js';
import { unlessDeleted } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { conditionOf } from '../../domain/kubernetes/status.js';
import { describeObject } from '../../domain/rbac/managed.js';
import { InputError } from '../../domain/values/fault.js';
import { listNames, plural, printable } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import { sleep } from '../../kube/timing.js';
import { confirms, explainStatus, printJson } from '../terminal.js';
import { type ClusterFlags, clusterNamed, withClients } from './connect.js';
import { checkDeparture, clusterOf, type Departure, grantsOf, type OffboardRun, readDeparture } from './departure.js';

interface OffboardFlags extends ClusterFlags {
  keepAccess?: boolean;
  yes?: boolean;
  output: 'text' | 'json';
}

const POLL = 200;
const AGAIN = 'Run this command again when that is mended';

export function offboard(name: string, flags: OffboardFlags): Promise<number> {
  const { keepAccess = false, force = false, output } = flags;
  const cluster = clusterNamed(name, flags);
  const say = (line: string): void =>
    void (output === 'json' ? process.stderr : process.stdout).write(`${printable(line)}\n`);
  return withClients(flags, say, async (hub, member) => {
    const run = { ...cluster, hub, member, keepAccess, force };
    const title = `Cluster ${cluster.organization}/${name}`;
    const before = await readDeparture(run);
    const { going, staying } = await grantsOf(run, before);
    const deleted: { on: string; object: string }[] = [];
    const conclude = (
      failure: string | undefined,
      { accountUsers } = before,
      complete = failure === undefined,
    ): number => {
      if (output === 'json')
        printJson({
          complete,
          cluster: `${cluster.organization}/${name}`,
          going,
          staying,
          deleted,
          accountUsers,
          failure,
        });
      return failure === undefined ? 0 : explainStatus(1, failure);
    };
    const sayWhatStays = ({ accountUsers }: Departure): void => {
      if (accountUsers[0]) say(`Rolegate's account and role stay on the member, for ${listNames(accountUsers, 3)}.`);
    };
    if (!before.cluster && !before.secret && before.credentials.length + before.managed.length === 0) {
      await refuseWrongName(run, before);
      say(`There is nothing of ${title}, on the hub or on this member.`);
      sayWhatStays(before);
      return conclude(undefined);
    }
    await checkDeparture(run, before, staying);

    for (const line of describePlan(before, going, staying)) say(line);
    if (flags.dryRun) return conclude(undefined, before, false);
    if (!flags.yes && !(await confirms(`Offboard ${title}?`)))
      return conclude('nothing was changed; add --yes to go on without a question');

    const remove = async (where: OffboardRun['hub'], object: OnboardingObject): Promise<void> => {
      await where.delete(object);
      deleted.push({ on: where.name, object: describeObject(object) });
    };
    const present = unlessDeleted(before.cluster);
    if (present && keepAccess && !(await isAcknowledged(run, present, flags.timeout)))
      return conclude(
        'nothing was changed, since Rolegate has not acknowledged --keep-access; check that its controllers run, and are of this release',
      );
    if (before.secret && before.serverId) await hub.annotate(before.secret, { [SERVER_ID]: before.serverId });
    if (present) await remove(hub, present);
    if (before.cluster) say('waiting for Rolegate to finish on the member');
    if (!(await becomes(async () => !(await hub.find(clusterOf(run))), flags.timeout)))
      return conclude(
        `${title} is still being deleted, so the credentials stay; "rolegate status" says why. ${AGAIN}.`,
      );

    // The Cluster also goes when Rolegate gives up on the member, so only the member can show that it is clean.
    const after = await readDeparture(run);
    if (after.managed.length > 0)
      return conclude(
        `the member still has ${listNames(after.managed.map(describeObject), 3)}, so the credentials stay. Run "rolegate onboard" to connect it again, or delete those by hand. ${AGAIN}.`,
      );
    for (const object of after.credentials) await remove(member, object);
    for (const object of after.credentials)
      if (!(await becomes(async () => !(await member.find(object)), flags.timeout)))
        return conclude(`a finalizer still holds ${describeObject(object)} on the member. ${AGAIN}.`, after);
    // The Secret goes last, since a later run knows by it which token and which server are this Cluster's.
    const { secret } = after;
    if (secret) await remove(hub, secret);
    if (secret && !(await becomes(async () => !(await hub.find(secret)), flags.timeout)))
      return conclude(`a finalizer still holds the Secret on the hub. ${AGAIN}.`, after);
    sayWhatStays(after);
    say(`${title} is offboarded.`);
    return conclude(undefined, after);
  });
}

/** A second run finds nothing and succeeds, so a wrong name must be told from that by the member's own identity. */
async function refuseWrongName({ hub, organization, name }: OffboardRun, { serverId }: Departure): Promise<void> {
  const lacksNamespace = await hub.core.readNamespace({ name: organization }).then(
    () => false,
    (error: unknown) => hasStatus(error, 404),
  );
  if (lacksNamespace) throw new InputError(`the hub has no organization ${organization}; check -n`);
  const clusters = await hub.attempt('list the Clusters', () =>
    hub.client.list(TYPES.Cluster, { namespace: organization }),
  );
  const meant = clusters.find(
    ({ metadata }) => serverId !== undefined && readServerRecord(metadata).server === serverId,
  );
  if (meant)
    throw new InputError(`there is no Cluster ${organization}/${name}; this member is ${describeObject(meant)}`);
}

function describePlan({ cluster, secret, credentials }: Departure, going: string[], staying: string[]): string[] {
  const grants = (names: string[], fate: string): string =>
    `${plural(names.length, 'grant')} ${fate}${names.length > 0 ? `: ${listNames(names, 5)}` : ''}.`;
  const onHub = [cluster, secret].filter((object) => object !== undefined);
  return [
    grants(going, 'will go from the member'),
    ...(staying.length > 0
      ? [grants(staying, 'will stay there for good, as RBAC that Rolegate no longer manages')]
      : []),
    ...(onHub.length > 0 ? [`To delete on the hub: ${onHub.map(describeObject).join(', ')}.`] : []),
    ...(credentials.length > 0 ? [`To delete on the member: ${credentials.map(describeObject).join(', ')}.`] : []),
  ];
}

/** Sets the annotation, and takes it off again if the controllers do not say in time that they know it. */
async function isAcknowledged({ hub }: OffboardRun, cluster: OnboardingObject, timeout: number): Promise<boolean> {
  await hub.annotate(cluster, { [KEEP_ACCESS]: 'true' });
  const isKnown = async (): Promise<boolean> =>
    conditionOf((await hub.find(cluster)) ?? {}, KEEPS_ACCESS)?.status === 'True';
  if (await becomes(isKnown, timeout)) return true;
  await hub.annotate(cluster, { [KEEP_ACCESS]: cluster.metadata.annotations?.[KEEP_ACCESS] ?? null });
  return false;
}

async function becomes(isSo: () => Promise<boolean>, timeout: number): Promise<boolean> {
  for (const deadline = Date.now() + timeout; !(await isSo()); await sleep(POLL))
    if (Date.now() >= deadline) return false;
  return true;
}
