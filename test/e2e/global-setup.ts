import { binary } from '../../tools/control-plane/binaries.js';
import { startFleet } from '../../tools/control-plane/fleet.js';

export default async function setup({ provide }) {
  binary('helm');
  const { plane, fleet } = await startFleet(['one', 'two']);
  provide('fleet', fleet);
  return () => plane.stop();
}
