import { mutate, validate, warningLines } from '../../src/domain/admission/admit.js';
import { admittedKind } from '../../src/domain/kinds.js';
import { typeOf } from '../../src/domain/kubernetes/resource-types.js';
import { NO_STATE } from '../../src/domain/kubernetes/state.js';
import { NOW } from './app.js';

export function changeOf(object, old?) {
  const { apiVersion, kind } = object ?? old;
  const operation = !object ? 'DELETE' : old ? 'UPDATE' : 'CREATE';
  return { kind: admittedKind(typeOf(apiVersion, kind)), operation, object, old };
}

export const verdictOf = (object, old?, context = {}) =>
  validate(changeOf(object, old), { state: NO_STATE, now: NOW, enforcement: 'deny', ...context });

/** The fields that are refused. */
export const refused = (object, old?) => verdictOf(object, old).faults.kept.map(({ field }) => field);

export function mutated(object, old?) {
  const result = mutate(changeOf(object, old));
  return { object: result.object, warnings: warningLines(result.warnings) };
}
