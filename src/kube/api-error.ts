/** The API server answered, and said no. */
export class ApiError extends Error {
  readonly status: number;
  /** From `Retry-After`, in milliseconds. */
  readonly retryAfter: number;

  constructor(status: number, message: string, retryAfterSeconds = 0) {
    super(message);
    this.status = status;
    this.retryAfter = Math.min(retryAfterSeconds || 0, 300) * 1000;
  }
}

/** No answer came. A write that ends this way may or may not have happened. */
export class ConnectionError extends Error {}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** The write was based on a cache that lags. Trying again soon mends that. */
export function isStaleWrite(error: unknown): boolean {
  return hasStatus(error, 404, 409);
}

export function isUnreachable(error: unknown): boolean {
  return error instanceof ConnectionError || hasStatus(error, 401, 502, 503, 504);
}

export function retryAfterOf(error: unknown): number {
  return error instanceof ApiError ? error.retryAfter : 0;
}
