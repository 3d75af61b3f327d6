import { LIST_KEYS } from '../domain/evidence/event.js';
import { parseOrUndefined } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';

// Finds the JSON objects in a text of any length. They may stand in lines, follow a word, be joined without newlines or
// be spread over lines, and may be the items of a list that is too long for memory. No streaming parser takes all of
// these, or goes on after a line that is cut off.

export interface RecordSink {
  /** Returns false for an object that has no meaning, which then counts as damaged. */
  onRecord(record: unknown): boolean;
  /** `start` is how the record or the line begins. */
  onDamaged(start: string): void;
}

const [NEWLINE, QUOTE, BACKSLASH, OPEN, CLOSE, OPEN_LIST, CLOSE_LIST] = Buffer.from('\n"\\{}[]');
const BETWEEN_RECORDS = /[\s,]/;
/** Indentation, the end of a list or an object, or a key. Anything else at a line's start shows that the last was cut. */
const CONTINUES_RECORD = /[\s}\]"]/;
const BEFORE_LIST = new RegExp(`"(${LIST_KEYS.join('|')})"\\s*:\\s*$`);
/** How much is kept of a record that is too long. */
const START_LENGTH = 64 * 1024;

export class RecordSplitter {
  /** The brackets that are open around the records. With `{` on top, the text is the rest of an object around a list. */
  #around: ('[' | '{')[] = [];
  /** The part of the current record that earlier pieces of text had. */
  #record = '';
  #length = 0;
  /** How many brackets are open in the current record. It is 0 between records. */
  #depth = 0;
  /** The current record is only the rest of an object whose list has been read. */
  #isRest = false;
  #isInString = false;
  #isEscaped = false;
  #isAtLineStart = false;
  /** The current line has something that is no record. A word before a record is forgotten when that begins. */
  #hasStrayText = false;
  #hasCountedLine = false;

  constructor(private readonly sink: RecordSink) {}

  push(text: string): void {
    // The end of the line that has been tried as one record.
    let tried = -1;
    for (let index = 0; index < text.length; ) {
      if (this.#depth > 0) index = this.#scan(text, index);
      else if (text.charCodeAt(index) !== OPEN) this.#skip(text.charAt(index++));
      else {
        this.#hasStrayText = false;
        if (index > tried) {
          const newline = text.indexOf('\n', index);
          tried = newline < 0 ? text.length : newline;
          if (newline >= 0 && this.#takeLine(text.slice(index, newline))) index = newline;
        }
        if (index !== tried) index = this.#scan(text, index);
      }
    }
  }

  end(): void {
    if (this.#depth > 0) this.#giveUp('');
    else if (this.#hasStrayText || this.#around.length > 0) this.#damaged('');
  }

  /** Most logs have one object in each line, and then no character needs to be looked at twice. */
  #takeLine(line: string): boolean {
    const isObject = line.length <= LIMITS.auditRecordCharacters && line.trimEnd().endsWith('}');
    const record = isObject ? parseOrUndefined(line) : undefined;
    if (record !== undefined && !this.sink.onRecord(record)) this.#damaged('');
    return record !== undefined;
  }

  #skip(character: string): void {
    if (character === '\n') {
      if (this.#hasStrayText) this.#damaged('');
      this.#hasStrayText = this.#hasCountedLine = false;
    } else if (character === '[' && !this.#hasStrayText && this.#around.length < LIMITS.nesting) this.#around.push('[');
    else if (character === ']' && this.#around.at(-1) === '[') {
      this.#around.pop();
      if (this.#around.at(-1) !== '{') return;
      this.#around.pop();
      [this.#depth, this.#isRest] = [1, true];
    } else if (!BETWEEN_RECORDS.test(character)) this.#hasStrayText = true;
  }

  /** Goes through a record from `start`, and returns where it stopped. */
  #scan(text: string, start: number): number {
    for (let index = start; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (this.#isAtLineStart && !CONTINUES_RECORD.test(text.charAt(index))) {
        this.#giveUp(text.slice(start, index));
        this.#hasCountedLine = false;
        return index;
      }
      this.#isAtLineStart = code === NEWLINE;
      if (this.#isInString) {
        if (code === NEWLINE) {
          this.#giveUp(text.slice(start, index));
          return index;
        }
        this.#isInString = this.#isEscaped || code !== QUOTE;
        this.#isEscaped = !this.#isEscaped && code === BACKSLASH;
      } else if (code === QUOTE) this.#isInString = true;
      else if (code === OPEN_LIST && this.#opensList(text.slice(Math.max(start, index - 100), index))) {
        this.#around.push('{', '[');
        this.#reset();
        return index + 1;
      } else if (code === OPEN || code === OPEN_LIST) this.#depth++;
      else if ((code === CLOSE || code === CLOSE_LIST) && --this.#depth === 0) {
        this.#finish(text.slice(start, index + 1));
        return index + 1;
      }
    }
    this.#keep(text.slice(start));
    return text.length;
  }

  #opensList(before: string): boolean {
    if (this.#depth !== 1 || this.#around.length >= LIMITS.nesting) return false;
    return BEFORE_LIST.test(before.length < 100 ? this.#record.slice(-100) + before : before);
  }

  #keep(piece: string): void {
    this.#length += piece.length;
    if (this.#length <= LIMITS.auditRecordCharacters) this.#record += piece;
    else if (this.#record.length !== START_LENGTH) this.#record = (this.#record + piece).slice(0, START_LENGTH);
  }

  #finish(piece: string): void {
    this.#keep(piece);
    if (!this.#isRest) {
      const record = this.#length <= LIMITS.auditRecordCharacters ? parseOrUndefined(this.#record) : undefined;
      if (record === undefined) this.#damaged(this.#record);
      else if (!this.sink.onRecord(record)) this.#damaged('');
    }
    this.#reset();
  }

  /** Drops a record that is cut off, and the lists around it. */
  #giveUp(piece: string): void {
    this.#keep(piece);
    this.#damaged(this.#record);
    this.#around = [];
    this.#reset();
  }

  /** The objects inside a line whose start is cut off all lack a meaning, and are one fault. */
  #damaged(start: string): void {
    if (start !== '' || !this.#hasCountedLine || this.#around.length > 0) this.sink.onDamaged(start);
    this.#hasCountedLine = true;
  }

  #reset(): void {
    this.#record = '';
    this.#length = this.#depth = 0;
    this.#isRest = this.#isInString = this.#isEscaped = this.#isAtLineStart = false;
  }
}
