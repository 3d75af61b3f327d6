import { isAscii } from 'node:buffer';
import * as z from 'zod';
import { describeFault } from '../domain/values/fault.js';
import { isAbsent } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';
import { fieldOf, wrongTypeMessage } from '../domain/values/shape.js';
import { clip, messageOf, printable } from '../domain/values/text.js';

export class HttpError extends Error {
  constructor(
    readonly statusCode: number,
    message: string,
  ) {
    super(message);
  }
}

export function badRequest(field: string, message: string): never {
  throw new HttpError(400, describeFault({ field: field || 'the body', message }));
}

/** A field that may be left out. Go's clients send `null` for such a field, so that counts as left out too. */
export function omittable<S extends z.ZodType>(schema: S) {
  return schema
    .nullable()
    .transform((value) => value ?? undefined)
    .optional();
}

/** A string that may be left out. */
export const text = omittable(z.string());

/**
 * A list of strings, in which `null` is the empty string, as it is to Go. zod keeps an issue for every wrong entry,
 * and a body may have millions, so it is shown the list only up to the first wrong one.
 */
export const stringList = z.preprocess((list) => {
  if (!Array.isArray(list)) return list;
  const wrong = list.findIndex((entry) => typeof entry !== 'string' && !isAbsent(entry));
  return list.slice(0, wrong + 1 || undefined).map((entry) => entry ?? '');
}, z.array(z.string()));

const inOurWords: z.core.$ZodErrorMap = (issue) =>
  issue.code === 'invalid_type' ? wrongTypeMessage(issue.expected, issue.input) : undefined;

/** Parses a request's body or query, and answers 400 with its first fault. */
export function parseRequest<S extends z.ZodType>(schema: S, value: unknown): z.infer<S> {
  const result = schema.safeParse(value, { error: inOurWords });
  if (result.success) return result.data;
  const [{ path = [], message = '' } = {}] = result.error.issues;
  return badRequest(fieldOf(path), message);
}

export function expectKind(body: { apiVersion: string; kind: string }, kind: string, apiVersions: string[]): void {
  if (body.kind !== kind) badRequest('kind', `must be ${kind}`);
  if (!apiVersions.includes(body.apiVersion)) badRequest('apiVersion', `must be ${apiVersions.join(' or ')}`);
}

/** Parsing megabytes of nothing but brackets takes seconds, so a large body is measured before it is parsed. */
const LARGE = 64 * 1024;
const [QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\[]{}');

/** A key named `__proto__` is plain data here: nothing downstream assigns through keys that a user chose. */
export function parseJsonBody(bytes: unknown): unknown {
  if (!Buffer.isBuffer(bytes)) throw new HttpError(400, 'the body is missing; send JSON');
  const isLarge = bytes.length > LARGE;
  if (isLarge && textIsTooDeep(bytes)) throw tooDeep();
  let body: unknown;
  try {
    body = JSON.parse(bytes.toString(isAscii(bytes) ? 'latin1' : 'utf8'));
  } catch (error) {
    throw new HttpError(400, `the body is not JSON: ${printable(clip(messageOf(error), 200))}`);
  }
  if (!isLarge && typeof body === 'object' && body !== null && isDeeperThan(body, LIMITS.nesting)) throw tooDeep();
  return body;
}

function tooDeep(): HttpError {
  return new HttpError(400, `the body is nested past the limit of ${LIMITS.nesting} levels`);
}

function isDeeperThan(container: object, levels: number): boolean {
  if (levels === 0) return true;
  if (Array.isArray(container)) {
    for (const child of container)
      if (typeof child === 'object' && child !== null && isDeeperThan(child, levels - 1)) return true;
    return false;
  }
  for (const key in container) {
    const child = (container as Record<string, unknown>)[key];
    if (typeof child === 'object' && child !== null && isDeeperThan(child, levels - 1)) return true;
  }
  return false;
}

function textIsTooDeep(bytes: Buffer): boolean {
  let depth = 0;
  let inString = false;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index];
    if (byte === QUOTE) inString = !inString;
    else if (inString) index += Number(byte === BACKSLASH);
    else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) depth--;
    else if ((byte === OPEN_LIST || byte === OPEN_OBJECT) && ++depth > LIMITS.nesting) return true;
  }
  return false;
}
