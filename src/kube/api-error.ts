import { backoff } from './timing.js';

/** The API server answered, and said no. */
export class ApiError extends Error {
  readonly status: number;
  /** From `Retry-After`, in milliseconds. */
  readonly retryAfter: number;
  /** The name of the object that the answer is about, if it names one. */
  readonly objectName: string | undefined;

  constructor(status: number, message: string, retryAfterSeconds = 0, objectName?: string) {
    super(message);
    this.status = status;
    this.retryAfter = Math.min(Math.max(retryAfterSeconds || 0, 0), 300) * 1000;
    this.objectName = objectName;
  }
}

/** No answer came. A write that ends this way may or may not have happened. */
export class ConnectionError extends Error {}

/** A connection that had been working ended before the answer began. A new one may well work. */
export class ConnectionLost extends ConnectionError {}

/** The connection was closing and the server did not take the request, so it is safe to send on a new one. */
export class NotTaken extends ConnectionLost {}

/** An answer began and did not end. */
export class BrokenAnswer extends ConnectionError {}

/** A write was not sent, because its sender was no longer allowed to or no longer wanted it. */
export class NotSent extends ConnectionError {}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** The write was based on a cache that lags. Trying again soon mends that. */
export function isStaleWrite(error: unknown): boolean {
  return hasStatus(error, 404, 409);
}

export function isUnreachable(error: unknown): boolean {
  return isUnanswered(error) || hasStatus(error, 401);
}

/** No answer came, or an error that a gateway may have made, which says nothing about the server behind it. */
export function isUnanswered(error: unknown): boolean {
  return error instanceof ConnectionError || hasStatus(error, 502, 503, 504);
}

/** Whether a write that failed may have happened all the same. */
export function mayHaveHappened(error: unknown): boolean {
  return isUnanswered(error) && !(error instanceof NotSent || error instanceof NotTaken);
}

export function retryAfterOf(error: unknown): number {
  return error instanceof ApiError ? error.retryAfter : 0;
}

/** How long to wait after a failure: the backoff, or longer if the server asks for that. */
export function pauseAfter(error: unknown, failures: number, first: number, longest: number): number {
  return Math.max(retryAfterOf(error), backoff(failures, first, longest));
}
