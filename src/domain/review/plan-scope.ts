import { expiryOf } from '../admission/expiry.js';
import { scopeOf } from '../greenhouse/binding-namespaces.js';
import type { Grant } from '../greenhouse/grant.js';
import { aggregatesTo, USER_FACING_ROLES } from '../rbac/built-in-roles.js';
import { subjectKey } from '../rbac/subject.js';
import { canonical } from '../values/json.js';
import { Numbering } from '../values/numbering.js';

/** The bindings and the policies of one cluster, before or after a change. */
export interface ClusterGrants {
  grants: Grant[];
  offers: { grant: Grant; terms: string }[];
}

/** The part of one cluster that a change can affect. */
export interface Scope {
  /** Whether a binding matters: it changed, or its subjects' other access decides what they gain or lose. */
  keeps(grant: Grant): boolean;
  /** Equal for two clusters of one organization on which the change does the same. */
  key: string;
}

/** Its role reaches those who hold a built-in one, so its subjects do not say whom it concerns. */
function isWidening({ role }: Grant): boolean {
  return USER_FACING_ROLES.some((name) => role?.spec?.labels?.[aggregatesTo(name)] !== undefined);
}

/** Finds what a change touches, so that a plan's work follows the change and not the fleet. */
export class ChangeScopes {
  readonly #numbers = new Numbering();

  /** `undefined` if the change does nothing on the cluster. */
  of(before: ClusterGrants, after: ClusterGrants): Scope | undefined {
    const differing = <T>(old: T[], current: T[], numberOf: (item: T) => number): T[] => {
      const [was, is] = [new Set(old.map(numberOf)), new Set(current.map(numberOf))];
      return [...old.filter((item) => !is.has(numberOf(item))), ...current.filter((item) => !was.has(numberOf(item)))];
    };
    const bindings = differing(before.grants, after.grants, (grant) => this.#grantNumber(grant));
    const offers = differing(before.offers, after.offers, (offer) => this.#offerNumber(offer));
    if (bindings.length + offers.length === 0) return undefined;

    const [oldRoles, roles] = [before, after].map(({ grants }) =>
      [...new Set(grants.map((grant) => this.#roleNumber(grant)))].sort().join(),
    );
    const everything = [before, after].flatMap(({ grants, offers: offered }) => [
      ...grants,
      ...offered.map(({ grant }) => grant),
    ]);
    const aggregating = oldRoles === roles ? [] : everything.filter(({ role }) => role?.spec?.aggregationRule);
    const changed = new Set([...bindings, ...offers.map(({ grant }) => grant), ...aggregating]);
    const subjects = new Set([...changed].flatMap((grant) => grant.subjects.map(subjectKey)));
    const createsNamespaces = bindings.some(({ binding }) => binding.createNamespaces);
    const keeps = (grant: Grant): boolean =>
      changed.has(grant) ||
      (createsNamespaces && grant.binding.createNamespaces) ||
      isWidening(grant) ||
      grant.subjects.some((subject) => subjects.has(subjectKey(subject)));
    const numbersOf = ({ grants, offers: offered }: ClusterGrants): number[][] => [
      grants.filter(keeps).map((grant) => this.#grantNumber(grant)),
      offered.map((offer) => this.#offerNumber(offer)),
    ];
    return { keeps, key: JSON.stringify([oldRoles, roles, numbersOf(before), numbersOf(after)]) };
  }

  #grantNumber(grant: Grant): number {
    return this.#number(grant, () => {
      const { name, binding, subjects } = grant;
      const { namespaces, createNamespaces, metadata } = binding;
      const { patterns, selector } = scopeOf(binding);
      return [
        this.#roleNumber(grant),
        name,
        subjects,
        namespaces,
        createNamespaces,
        patterns,
        selector,
        String(expiryOf(metadata)),
      ];
    });
  }

  #offerNumber(offer: ClusterGrants['offers'][number]): number {
    return this.#number(offer, () => [this.#grantNumber(offer.grant), offer.terms]);
  }

  #roleNumber({ organization, binding, role = {} }: Grant): number {
    return this.#number(role, () => [organization, binding.role, role.spec]);
  }

  /** Equal content gets the same number, on either side of the change. */
  #number(owner: object, content: () => unknown): number {
    return this.#numbers.of(owner, () => canonical(content()));
  }
}
