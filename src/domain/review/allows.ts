import { type Access, isNameless, ruleAllows } from '../rbac/evaluation.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import type { Place } from './places.js';

// The review page bundles this file, so it must not import a module that loads zod.

/** A request as someone asks about it, which may leave out the namespace and the object's name. */
export interface Question {
  access: Access;
  /** The resource lives outside namespaces, so a RoleBinding cannot grant it. */
  clusterScoped: boolean;
  /** Absent for every namespace. */
  namespace?: string | undefined;
}

type Rules = Place & { rules: PolicyRule[] };

/**
 * Those of one subject's holdings on one cluster that allow a request. If the request names no object and a holding
 * allows it only for some, `names` lists those. `mayShare` says whether two places could have a namespace in common.
 */
export function holdingsThatAllow<T extends Rules>(
  holdings: T[],
  { access, clusterScoped, namespace }: Question,
  mayShare: (left: Place, right: Place) => boolean,
): { holding: T; names?: string[] }[] {
  const allows = ({ rules }: Rules, asked: Access): boolean => rules.some((rule) => ruleAllows(rule, asked));
  if (access.url !== undefined)
    return holdings.flatMap((holding) =>
      holding.namespace === undefined && allows(holding, access) ? { holding } : [],
    );

  // The API server treats a request for one namespace as a request inside it.
  const isForNamespace = access.group === '' && access.resource.split('/')[0] === 'namespaces';
  const isNamespaced = isForNamespace ? access.name !== undefined : !clusterScoped;
  const asked = { namespace: isForNamespace ? access.name : namespace };
  const reaching = holdings.filter((one) => one.namespace === undefined || (isNamespaced && mayShare(one, asked)));

  // A plain create carries no name, so a rule for certain names does not allow it. A patch or an update can create an
  // object too and does carry the name, but the subject must then be allowed that verb as well.
  const canCarry = (name: string, holding: Rules): boolean =>
    !isNameless(access) ||
    (access.verb === 'create' &&
      reaching.some(
        (other) =>
          mayShare(other, holding) && ['patch', 'update'].some((verb) => allows(other, { ...access, verb, name })),
      ));

  return reaching.flatMap((holding) => {
    const isWhole = (rule: PolicyRule): boolean =>
      ruleAllows(rule, { ...access, name: undefined }) && ruleAllows(rule, access);
    if (holding.rules.some(isWhole)) return { holding };
    const listed =
      access.name === undefined ? holding.rules.flatMap((rule) => rule.resourceNames ?? []) : [access.name];
    const names = [...new Set(listed)].filter(
      (name) => allows(holding, { ...access, name }) && canCarry(name, holding),
    );
    if (names.length === 0) return [];
    return access.name === undefined ? { holding, names } : { holding };
  });
}
