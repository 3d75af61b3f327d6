import {
  type Change,
  type Enforcement,
  mutate,
  readsForWarnings,
  type Verdict,
  validate,
} from '../domain/admission/admit.js';
import { warningLines } from '../domain/admission/findings.js';
import type { Permission } from '../domain/admission/rule.js';
import { resourceName } from '../domain/kubernetes/resource-types.js';
import type { State } from '../domain/kubernetes/state.js';
import { dig } from '../domain/values/json.js';
import { clip, messageOf, quote } from '../domain/values/text.js';
import type { Hub } from '../kube/hub.js';
import { type AdmissionRequest, type Answer, invalidStatus, patchBetween } from './admission-review.js';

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

export function answerMutation(change: Change, { userInfo }: AdmissionRequest, { hub }: AdmissionOptions): Answer {
  const lacksTeamRefs = hub !== undefined && hub.keepsTeamRefs !== true;
  const { object, warnings } = mutate(change, { username: userInfo?.username, lacksTeamRefs });
  const patch = patchBetween(change.object, object);
  return patch.length > 0
    ? { result: 'patched', patch, warnings: warningLines(warnings) }
    : { result: 'allowed', warnings: warningLines(warnings) };
}

/** Answers at once unless the hub has to be asked. */
export function answerValidation(
  change: Change,
  request: AdmissionRequest,
  options: AdmissionOptions,
): Answer | Promise<Answer> {
  const { hub, state: cached } = options;
  const reads = hub ? readsForWarnings(change) : [];
  if (!hub || reads.length === 0) return judge(change, request, options);
  return hub
    .readLive(reads)
    .catch(() => cached)
    .then((state) => judge(change, request, { ...options, state }));
}

function judge(change: Change, request: AdmissionRequest, options: AdmissionOptions): Answer | Promise<Answer> {
  const verdict = validate(change, { state: options.state, enforcement: options.enforcement, now: options.now() });
  const { faults, softened, gates } = verdict;
  const warnings = warningLines(verdict.warnings);
  if (faults.kept.length > 0) {
    const rules = [...new Set(faults.kept.map(({ rule }) => rule))];
    return { result: 'denied', status: invalidStatus(request, nameOf(request), faults), warnings, rules };
  }
  const allowed: Answer = { result: softened > 0 ? 'would_deny' : 'allowed', warnings };
  if (gates.length === 0) return allowed;
  return settleGates(gates, request, options).then((refusal) => (refusal ? { ...refusal, warnings } : allowed));
}

async function settleGates(
  gates: Verdict['gates'],
  { userInfo = {} }: AdmissionRequest,
  { hub, state }: AdmissionOptions,
): Promise<Answer | undefined> {
  const settle = async ({ reads, objection, unless }: Verdict['gates'][number]): Promise<string | undefined> => {
    if (!hub) return unless ? undefined : objection(state);
    try {
      // The permission first: it is one small request, and it spares an administrator the live list.
      if (unless && (await hub.permits(userInfo, unless))) return undefined;
      const reason = objection(reads ? await hub.readLive(reads) : state);
      if (!reason || !unless) return reason;
      return `${reason} needs ${describePermission(unless)}, which ${quote(userInfo.username ?? '')} lacks; ask someone who has it`;
    } catch (error) {
      const question = unless
        ? `whether you have ${describePermission(unless)}`
        : 'that nothing depends on this object';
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

function describePermission({ verb, type, namespace, name }: Permission): string {
  const place = namespace && type.namespaced ? ` in namespace ${quote(namespace)}` : '';
  return `the permission "${verb}" on ${resourceName(type)}${name ? ` ${quote(name)}` : ''}${place}`;
}
