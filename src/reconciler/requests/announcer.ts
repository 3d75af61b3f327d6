import { type KubeObject, qualifiedName } from '../../domain/kubernetes/object.js';
import { notificationOf } from '../../domain/requests/notification.js';
import type { Judgement } from '../../domain/requests/phase.js';
import { specOf } from '../../domain/requests/request.js';
import type { Context } from '../context.js';
import { Notifier } from './notifier.js';

export type Announce = (request: KubeObject, judgement: Judgement) => void;

/** Tells the log, the metrics and `--notify-url` of a change of phase. */
export function announcerFor(context: Context, url: URL | undefined): Announce {
  const notifier = url && new Notifier(context, url);
  return (request, judgement) => {
    const { phase, reason, message } = judgement;
    // A restore brings thousands of these, and none is news.
    if (reason === 'Restored') return;
    const key = qualifiedName(request.metadata);
    const { policy, requester, clusters } = specOf(request);
    context.log.info(
      { request: key, policy, requester: requester?.name, clusters, phase, detail: message },
      'access request',
    );
    context.metrics.requestChanges.inc({ phase });
    notifier?.send(key, notificationOf(request, judgement));
  };
}
