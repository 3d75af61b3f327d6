import type { Reserved } from '../kubernetes/names.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { subjectKey } from '../rbac/subject.js';
import { requestNamedBy } from '../requests/bindings.js';
import { accessesBeyond, covers, isUnknownBeyond } from './covering.js';
import { isBinding } from './declarations.js';
import { describeSource } from './entry.js';
import { type Holding, holdingsBySubject } from './holdings.js';
import { memberHoldings } from './member-holdings.js';
import type { MemberReading } from './members.js';
import { contains } from './places.js';
import type { PlaceAccess, Survey } from './survey.js';

// A plan compares what two states declare. This file adds the bindings that a member has besides those.

/** What a member's other bindings give, before the change and after it. */
export interface Besides {
  before: Holding[];
  after: Holding[];
}

/**
 * A binding of Rolegate's that the old state lacks is about to be revoked, so it is not counted as held. If no old
 * state was given at all, nothing says that, and it counts unless it stands for a request.
 */
export function holdingsBesides(
  [was, is]: [Survey, Survey],
  hasOldState: boolean,
): (place: string, reading: MemberReading) => Besides {
  const holdingsOnMember = memberHoldings(undefined, was.declarations.filter(isBinding));
  const isDeclared = ({ source: { kind, namespace = '', name } }: Holding): boolean =>
    kind === 'TeamRoleBinding' && is.state.of(TYPES.TeamRoleBinding)?.get(namespace, name) !== undefined;
  return (place, reading) => {
    const before = holdingsOnMember(place, reading, []).filter(
      ({ origin, source }) => origin !== 'managed' || (!hasOldState && requestNamedBy(source.name) === undefined),
    );
    return { before, after: before.filter((holding) => !isDeclared(holding)) };
  };
}

/** A sentence without its end for each subject that loses a grant, and keeps some of its access all the same. */
export function keptDespiteLoss(was: PlaceAccess, is: PlaceAccess, { after }: Besides, reserved: Reserved): string[] {
  const [declared, others] = [holdingsBySubject(is.held), holdingsBySubject(after)];
  const sentences = was.held.flatMap((holding) =>
    holding.subjects.map(subjectKey).flatMap((subject) => {
      const reaches = (other: Holding): boolean => contains(other, holding, reserved);
      const candidates = [...others.get(subject)].filter(reaches);
      if (candidates.length === 0) return [];
      const staying = [...declared.get(subject)].filter(reaches);
      const [lost, losesUnknown] = [accessesBeyond(holding, staying), isUnknownBeyond(holding, staying)];
      const keeps = (other: Holding): boolean =>
        lost.some((access) => covers(other, access)) || (losesUnknown && !isUnknownBeyond(holding, [other]));
      return candidates
        .filter(keeps)
        .map(
          ({ source }) =>
            `${subject} keeps access that ${describeSource(holding.source)} gave, through ${describeSource(source)}`,
        );
    }),
  );
  return [...new Set(sentences)];
}
