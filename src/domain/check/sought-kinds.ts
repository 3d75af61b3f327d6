import type { ResourceType } from '../kubernetes/resource-types.js';
import { isOfInterest } from './apply.js';
import { isKindOnlyOurs, isMeantAsOurs, isOurs, meantType, OUR_API_VERSION, OUR_KIND } from './manifest-faults.js';

/** The kinds that files are searched for. A fault in a file matters only if the file may hold one of them. */
export interface SoughtKinds {
  /** Whether a type is sought, allowing for a typo in it. */
  includes(type: ResourceType): boolean;
  /** Whether a type is sought, or is read beside those that are. */
  needs(type: ResourceType): boolean;
  /** Whether a kind is taken for a sought one when its apiVersion cannot be read. */
  isDistinctive(kind: string): boolean;
  /** Whether a document that lacks its kind, or a usable apiVersion, was meant to be a sought object. */
  isMeantBy(document: unknown): boolean;
  /** These two find the kinds in text that cannot be parsed. */
  apiVersionPattern: RegExp;
  kindPattern: RegExp;
  /** The files are to be applied, so a form that kubectl cannot read is a fault even where its meaning is clear. */
  isForKubectl: boolean;
}

export const OUR_KINDS: SoughtKinds = {
  includes: isOurs,
  needs: (type) => meantType(type) !== undefined || isOfInterest(type),
  isDistinctive: isKindOnlyOurs,
  isMeantBy: isMeantAsOurs,
  apiVersionPattern: OUR_API_VERSION,
  kindPattern: OUR_KIND,
  isForKubectl: true,
};
