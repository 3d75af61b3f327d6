import { InputError } from '../domain/values/input-error.js';

/** Text that cannot be read as kubectl would read it. */
export class SyntaxFault extends InputError {
  constructor(
    readonly file: string,
    readonly line: number,
    readonly reason: string,
  ) {
    super(`${file}:${line}: ${reason}`);
  }
}

/** Refuses the text, at an offset into the part that is being read. */
export type Fail = (offset: number, reason: string) => never;
