import { describeFault } from '../domain/values/fault.js';
import type { Reader } from '../domain/values/shape.js';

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

/** Reads a request's body, and refuses it at its first fault. */
export function readBody<T>(read: Reader<T>, body: unknown): T {
  return read(body, badRequest);
}

export function expectKind(body: { apiVersion: string; kind: string }, kind: string, apiVersions: string[]): void {
  if (body.kind !== kind) badRequest('kind', `must be ${kind}`);
  if (!apiVersions.includes(body.apiVersion)) badRequest('apiVersion', `must be ${apiVersions.join(' or ')}`);
}
