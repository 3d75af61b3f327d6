import type { StoredLock } from '../../domain/guardrails/lock.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf } from '../../domain/kubernetes/state.js';
import { isAmong } from '../../domain/requests/locked.js';
import { nearestNames, personNamed } from '../../domain/review/receipt.js';
import { didYouMean } from '../../domain/review/warnings.js';
import { listNames, printable, quote } from '../../domain/values/text.js';
import { OrganizationClient, type OrganizationFlags, REFUSED } from '../organization-client.js';
import { explainStatus, printJson, printLines } from '../terminal.js';

/** Takes a username out of every lock that has it, and deletes a lock that is left with none. */
export function unlock(name: string, flags: OrganizationFlags): Promise<number> {
  return OrganizationClient.open(flags, TYPES.AccessLock, async (hub) => {
    const { organization } = hub;
    const state = await hub.read([TYPES.AccessLock, TYPES.AccessPolicy]);
    const person = personNamed([name], organization, state);
    const locks = [...listOf(state, TYPES.AccessLock, organization)];
    const namesIn = ({ spec }: StoredLock): readonly string[] => spec?.usernames ?? [];
    const naming = locks.filter((lock) => namesIn(lock).some((username) => isAmong(person, username)));
    const chosen = naming[0] ? naming : locks.filter(({ metadata }) => metadata.name === name);
    if (chosen.length === 0) {
      const nearest = nearestNames(name, locks.flatMap(namesIn));
      const advice = didYouMean(nearest[0] && listNames(nearest));
      return explainStatus(REFUSED, `no AccessLock in ${organization} names ${quote(name, 253)}${advice}`);
    }

    const changes = [];
    for (const lock of chosen) {
      const staying = naming[0] ? namesIn(lock).filter((username) => !isAmong(person, username)) : [];
      await hub.change(TYPES.AccessLock, lock, staying[0] === undefined ? undefined : { spec: { usernames: staying } });
      changes.push({ lock: lock.metadata.name, stillLocks: staying });
      const what = `AccessLock ${lock.metadata.name}`;
      const done = staying[0]
        ? `Took ${name} out of ${what}, which still locks ${listNames(staying)}.`
        : `Deleted ${what}.`;
      if (flags.output === 'text') printLines([printable(done)]);
    }
    if (flags.output === 'json') printJson({ organization, unlocked: changes });
    else
      printLines([
        'The bindings that name the person grant again, unless another lock holds. Requests and approvals that a lock ended stay ended.',
      ]);
    return 0;
  });
}
