import { describeRevision } from '../domain/greenhouse/cluster-secret.js';
import type { OnboardingObject } from '../domain/greenhouse/onboarding.js';
import type { Condition } from '../domain/kubernetes/condition.js';
import { readyCondition } from '../domain/kubernetes/status.js';
import { sleep } from '../kube/timing.js';
import type { OnboardingClient } from './side.js';

export interface Wait {
  /** Of the credentials that the status must be about, where an earlier status could be taken for it. */
  revision: string | undefined;
  timeout: number;
  say(line: string): void;
}

/** Waits until the Cluster is ready. Returns what to do if it is not. */
export async function awaitReady(
  hub: OnboardingClient,
  cluster: OnboardingObject,
  { revision, timeout, say }: Wait,
): Promise<string | undefined> {
  const deadline = Date.now() + timeout;
  let shown: string | undefined;
  for (;;) {
    const stored = await hub.find(cluster);
    const ready = stored && readyCondition(stored);
    const isCurrent = revision === undefined || ready?.message?.includes(describeRevision(revision));
    if (ready?.status === 'True' && isCurrent) return undefined;
    if (Date.now() >= deadline) return adviceOn(ready);
    const progress = ready?.status === 'False' ? `waiting: ${ready.message}` : 'waiting for Rolegate to connect';
    if (progress !== shown) say(progress);
    shown = progress;
    await sleep(200);
  }
}

function adviceOn(ready: Condition | undefined): string {
  if (ready?.status !== 'False')
    return 'Rolegate has not reported on these credentials. Check that it runs on the hub with its cluster controller, and that it handles this organization.';
  const isAboutAddress = /cannot reach|no answer/.test(ready.message ?? '');
  const advice = isAboutAddress
    ? ' If the hub reaches the member at another address than you do, give that with --server.'
    : '';
  return `${ready.reason}: ${ready.message}.${advice}`;
}
