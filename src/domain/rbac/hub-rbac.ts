import type { Outcome } from '../kubernetes/condition.js';
import type { Managed, Wanted } from './managed.js';

/** What one Organization, Team or Project puts on the hub. */
export interface HubRbac {
  wanted: Wanted[];
  /** Created if it is missing. */
  namespace?: Managed | undefined;
  /** Why the source is not ready, whatever the writes do. */
  obstacle?: Outcome | undefined;
}
