import type { Metadata } from '../kubernetes/object.js';
import type { JsonObject } from '../values/json.js';
import type { ServerRecord } from './life.js';

const SERVER = 'rolegate.dev/api-server-id';
const FORMER_SERVERS = 'rolegate.dev/former-api-server-ids';

export function readServerRecord({ annotations }: Metadata): ServerRecord {
  return {
    server: annotations?.[SERVER] || undefined,
    former: annotations?.[FORMER_SERVERS]?.split(',').filter(Boolean) ?? [],
  };
}

export function serverRecordPatch({ server, former }: ServerRecord): JsonObject {
  return { metadata: { annotations: { [SERVER]: server ?? null, [FORMER_SERVERS]: former.join() || null } } };
}
