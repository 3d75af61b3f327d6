import {
  type Change,
  type Enforcement,
  mutate,
  readsForMutation,
  readsForWarnings,
  type Verdict,
  validate,
} from '../domain/admission/admit.js';
import { warningLines } from '../domain/admission/findings.js';
import type { Caller, Permission, Read } from '../domain/admission/rule.js';
import { resourceName } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { dig } from '../domain/values/json.js';
import { clip, messageOf, quote } from '../domain/values/text.js';
import type { Hub } from '../kube/hub.js';
import { type AdmissionAnswer, type AdmissionRequest, invalidStatus, patchBetween } from './admission-review.js';

export interface AdmissionOptions {
  state: State;
  /** Without a hub there is nobody to ask about permissions, and the escalation guards are off. */
  hub: Pick<Hub, 'readLive' | 'permits' | 'keepsTeamRefs'> | undefined;
  enforcement: Enforcement;
  now(): number;
}

export function nameOf({ name, object, oldObject }: AdmissionRequest): string {
  const found = name || dig(object ?? oldObject, 'metadata', 'name');
  return typeof found === 'string' ? clip(found, 253) : '';
}

function callerOf({ userInfo }: AdmissionRequest): Caller {
  return { name: userInfo?.username ?? '', groups: userInfo?.groups ?? [] };
}

/** Answers at once unless the hub has to be asked. If it cannot be, the cache has to do. */
function afterReading(
  reads: Read[],
  { hub, state: cached }: AdmissionOptions,
  answer: (state: State) => AdmissionAnswer | Promise<AdmissionAnswer>,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  if (!hub || reads.length === 0) return answer(cached);
  return hub
    .readLive(reads)
    .catch(() => cached)
    .then(answer);
}

export function answerMutation(
  change: Change,
  request: AdmissionRequest,
  options: AdmissionOptions,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  const lacksTeamRefs = options.hub !== undefined && options.hub.keepsTeamRefs !== true;
  return afterReading(readsForMutation(change, options.state), options, (state) => {
    const { object, warnings } = mutate(change, {
      caller: callerOf(request),
      now: options.now(),
      state,
      lacksTeamRefs,
    });
    const patch = patchBetween(change.object, object);
    return patch.length > 0
      ? { result: 'patched', patch, warnings: warningLines(warnings) }
      : { result: 'allowed', warnings: warningLines(warnings) };
  });
}

export function answerValidation(
  change: Change,
  request: AdmissionRequest,
  options: AdmissionOptions,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  const reads = options.hub ? readsForWarnings(change) : [];
  return afterReading(reads, options, (state) => judge(change, request, state, options));
}

function judge(
  change: Change,
  request: AdmissionRequest,
  state: State,
  options: AdmissionOptions,
): AdmissionAnswer | Promise<AdmissionAnswer> {
  const { enforcement, now } = options;
  const verdict = validate(change, { state, enforcement, now: now(), caller: callerOf(request) });
  const { faults, softened, gates } = verdict;
  const warnings = warningLines(verdict.warnings);
  if (faults.kept.length > 0) {
    const rules = [...new Set(faults.kept.map(({ rule }) => rule))];
    return { result: 'denied', status: invalidStatus(request, nameOf(request), faults), warnings, rules };
  }
  const allowed: AdmissionAnswer = { result: softened > 0 ? 'would_deny' : 'allowed', warnings };
  if (gates.length === 0) return allowed;
  return settleGates(gates, request, options).then((refusal) => (refusal ? { ...refusal, warnings } : allowed));
}

async function settleGates(
  gates: Verdict['gates'],
  { userInfo = {} }: AdmissionRequest,
  { hub, state }: AdmissionOptions,
): Promise<AdmissionAnswer | undefined> {
  // Gates that need the same objects share one reading.
  const readings = new Map<string, Promise<State>>();
  const settle = async ({
    reads,
    objection,
    unless,
    confirms,
  }: Verdict['gates'][number]): Promise<string | undefined> => {
    if (!hub) return unless ? undefined : objection(state);
    try {
      // The permission first: it is one small request, and it spares an administrator the live list.
      if (unless && (await hub.permits(userInfo, unless))) return undefined;
      const key = JSON.stringify(reads ?? []);
      if (reads && !readings.has(key)) readings.set(key, hub.readLive(reads));
      const reason = objection((await readings.get(key)) ?? state);
      if (!reason || !unless) return reason;
      return `${reason} needs ${describePermission(unless)}, which ${quote(userInfo.username ?? '')} lacks; ask someone who has it`;
    } catch (error) {
      const question = unless
        ? `whether you have ${describePermission(unless)}`
        : `that ${confirms ?? 'nothing depends on this object'}`;
      return `cannot confirm ${question} (${messageOf(error)}); try again`;
    }
  };
  const messages = await Promise.all(gates.map(settle));
  const rules = gates.filter((_gate, index) => messages[index] !== undefined).map(({ rule }) => rule);
  if (rules.length === 0) return undefined;
  return {
    result: 'forbidden',
    rules,
    status: { code: 403, reason: 'Forbidden', message: messages.filter(Boolean).join('; ') },
  };
}

function describePermission({ verb, type, subresource, namespace, name }: Permission): string {
  const place = namespace && type.namespaced ? ` in namespace ${quote(namespace)}` : '';
  return `the permission "${verb}" on ${resourceName(type)}${subresource ? `/${subresource}` : ''}${name ? ` ${quote(name)}` : ''}${place}`;
}
