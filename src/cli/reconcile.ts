import { InputError } from '../domain/values/input-error.js';
import { ServerProcess, systemsToReconcile } from './process.js';
import type { ProcessFlags } from './server-flags.js';

export async function reconcile(flags: ProcessFlags): Promise<void> {
  const host = new ServerProcess(flags);
  const hub = await host.connect(systemsToReconcile(flags));
  if (!hub) throw new InputError('reconcile needs a hub: give --kubeconfig FILE or --in-cluster');
  host.log.info({ host: flags.host, healthPort: await host.serveHealth() }, 'listening');
  await (await host.loadControllers(hub))();
  host.exit();
}
