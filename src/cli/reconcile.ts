import { InputError } from '../domain/values/input-error.js';
import { ServerProcess, systemsToReconcile } from './process.js';
import type { ProcessFlags } from './server-flags.js';

/** No request waits for this process, and waking 100 times a second would be most of what it costs at rest. */
const EVENT_LOOP_SAMPLING = 200;

export async function reconcile(flags: ProcessFlags): Promise<void> {
  const host = new ServerProcess(flags, EVENT_LOOP_SAMPLING);
  const hub = await host.connect(systemsToReconcile(flags));
  if (!hub) throw new InputError('reconcile needs a hub: give --kubeconfig FILE or --in-cluster');
  host.log.info({ host: flags.host, healthPort: await host.serveHealth() }, 'listening');
  await (await host.loadControllers(hub))();
  host.exit();
}
