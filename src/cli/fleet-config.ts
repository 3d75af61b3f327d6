import { readFileSync } from 'node:fs';
import { type FleetConfig, fleetConfigSchema, readFleetConfig } from '../domain/inventory/fleet-config.js';
import { unknownFields } from '../domain/review/unknown-fields.js';
import { describeFault, fieldSegments, type Report } from '../domain/values/fault.js';
import { InputError } from '../domain/values/input-error.js';
import { messageOf } from '../domain/values/text.js';
import { readDocuments } from '../syntax/documents.js';
import { decode } from '../syntax/encoding.js';
import { SyntaxFault } from '../syntax/syntax-fault.js';

/** Reads `--fleet-config`. Any fault ends the start: a selector that was skipped would give clusters to the wrong tenant. */
export function loadFleetConfig(file: string): FleetConfig {
  const documents = readDocuments(decode(readBytes(file), file).text, file).filter(({ value }) => value !== null);
  const [document, second] = documents;
  if (second) throw new SyntaxFault(file, second.lineOf([]), 'a fleet configuration is one YAML document');
  const refuse: Report = (field, message) => {
    throw new SyntaxFault(file, document?.lineOf(fieldSegments(field)) ?? 1, describeFault({ field, message }));
  };
  const value = document?.value ?? {};
  for (const { field, message } of unknownFields(fleetConfigSchema, value)) refuse(field, message);
  return readFleetConfig(value, refuse);
}

function readBytes(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new InputError(`cannot read the fleet configuration ${file}: ${messageOf(error)}`);
  }
}
