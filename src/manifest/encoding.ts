import { InputError } from '../domain/input-error.js';

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

export interface DecodedText {
  /** With `\n` line ends and no byte-order mark. */
  text: string;
  /** Turns text back into bytes in the file's own encoding and line ends. */
  encode(text: string): Buffer;
}

/** A manifest starts with an ASCII character, so UTF-16 shows in its first two bytes even without a mark. */
function encodingOf([first, second]: Uint8Array): Encoding {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

export function decode(bytes: Uint8Array, file: string): DecodedText {
  const encoding = encodingOf(bytes);
  let whole: string;
  try {
    whole = new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    const [readable = ''] = new TextDecoder(encoding).decode(bytes).split('\uFFFD');
    throw new InputError(
      `${file}:${readable.split('\n').length}: the file is not valid ${encoding.toUpperCase()}; save it as UTF-8`,
    );
  }
  if (whole.includes('\0')) throw new InputError(`${file}:1: the file is not UTF-8 or UTF-16 text; save it as UTF-8`);
  const mark = whole.startsWith('\uFEFF') ? '\uFEFF' : '';
  const lineEnd = /\r\n?|\n/.exec(whole)?.[0] ?? '\n';
  return {
    // Files that were joined with `cat` have a mark at the start of each part.
    text: whole.replace(/\r\n?/g, '\n').replace(/^\uFEFF+/gm, ''),
    encode(text) {
      const encoded = Buffer.from(mark + text.replaceAll('\n', lineEnd), encoding === 'utf-8' ? 'utf8' : 'utf16le');
      return encoding === 'utf-16be' ? encoded.swap16() : encoded;
    },
  };
}
