import type { Write } from '../domain/rbac/diff.js';

/** As many as a client has in flight. More would only stand in its queue, ahead of other bindings' writes. */
const AT_ONCE = 32;

/** Sends the writes of one step, removals first. Returns those that were left out because they had become outdated. */
export async function sendInOrder(
  writes: Write[],
  send: (write: Write) => Promise<unknown>,
  isOutdated: (write: Write) => boolean,
): Promise<Write[]> {
  const waiting = [...writes.filter(({ revokes }) => revokes), ...writes.filter(({ revokes }) => !revokes)].values();
  const unsent: Write[] = [];
  const work = async (): Promise<void> => {
    for (const write of waiting) {
      if (isOutdated(write)) unsent.push(write);
      else await send(write);
    }
  };
  await Promise.all(Array.from({ length: Math.min(AT_ONCE, writes.length) }, work));
  return unsent;
}
