import type { Write } from '../domain/rbac/diff.js';

/** As many as a client has in flight. More would only stand in its queue, ahead of other bindings' writes. */
const AT_ONCE = 32;

/** Sends the writes of one step, removals first. Returns those that were left because the step had become outdated. */
export async function sendInOrder(
  writes: Write[],
  send: (write: Write) => Promise<void>,
  isOutdated: () => boolean,
): Promise<Write[]> {
  const ordered = [...writes.filter(({ revokes }) => revokes), ...writes.filter(({ revokes }) => !revokes)];
  let next = 0;
  const work = async (): Promise<void> => {
    for (let write = ordered[next]; write && (write.revokes || !isOutdated()); write = ordered[next]) {
      next++;
      await send(write);
    }
  };
  await Promise.all(Array.from({ length: Math.min(AT_ONCE, writes.length) }, work));
  return ordered.slice(next);
}
