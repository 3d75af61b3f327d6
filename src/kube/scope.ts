import { setMaxListeners } from 'node:events';

/** A lifetime: what is started with its signal stops when it is aborted, or when its parent is. */
export function childScope(parent?: AbortSignal): AbortController {
  const scope = new AbortController();
  // Every watch, queue and cluster listens here, which is no leak.
  setMaxListeners(0, scope.signal);
  const abort = (): void => scope.abort();
  if (parent?.aborted) abort();
  parent?.addEventListener('abort', abort, { once: true });
  scope.signal.addEventListener('abort', () => parent?.removeEventListener('abort', abort), { once: true });
  return scope;
}
