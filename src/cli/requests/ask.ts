import { isObjectName } from '../../domain/kubernetes/names.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { printLines } from '../terminal.js';
import { RequestClient } from './desk.js';
import { conclude, GRANTED, type WaitFlags } from './wait.js';

export interface AskFlags extends WaitFlags {
  cluster: string[];
  inNamespace?: string[];
  for: string;
  reason: string;
}

export function ask(policy: string, flags: AskFlags): Promise<number> {
  return RequestClient.open(flags, async (desk) => {
    const spec = {
      policy,
      clusters: flags.cluster,
      namespaces: flags.inNamespace,
      duration: flags.for,
      reason: flags.reason,
    };
    const request = await desk.create(TYPES.AccessRequest, isObjectName(policy) ? policy : 'request', spec);
    if (flags.output === 'text')
      printLines([`Created AccessRequest ${request.metadata.name} in ${desk.organization}.`]);
    return conclude(desk, request, GRANTED, flags);
  });
}
