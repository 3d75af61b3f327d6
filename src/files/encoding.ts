import { SyntaxFault } from './yaml.js';

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

interface DecodedText {
  /** With `\n` line ends and no leading byte-order mark. */
  text: string;
  /** kubectl knows UTF-16 only by its mark. */
  isUnmarkedUtf16: boolean;
  /** Turns text back into bytes in the file's own encoding and line ends. */
  encode(text: string): Buffer;
}

/** kubectl splits documents at line feeds alone, and then reads only the first document of each part. */
const SEPARATOR_AT_CARRIAGE_RETURN = /\r---|^---[^\r\n]*\r(?!\r*(?:\n|$(?![\s\S])))/m;

/** A manifest starts with an ASCII character, so UTF-16 shows in its first two bytes even without a mark. */
export function encodingOf([first, second]: Uint8Array): Encoding {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** As much as can be read of any bytes. */
export function decodeLossily(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replaceAll('\0', '');
}

export function decode(bytes: Uint8Array, file: string): DecodedText {
  const encoding = encodingOf(bytes);
  const failAfter = (readable: string, reason: string): never => {
    throw new SyntaxFault(file, readable.split(/\r\n?|\n/).length, reason);
  };
  let whole: string;
  try {
    whole = new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    const [readable = ''] = decodeLossily(bytes).split('\uFFFD');
    return failAfter(readable, `the file is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
  }
  if (whole.includes('\0')) failAfter('', 'the file is not UTF-8 or UTF-16 text; save it as UTF-8');
  const mark = whole.startsWith('\uFEFF') ? '\uFEFF' : '';
  const body = whole.slice(mark.length);
  const hiddenSeparator = body.search(SEPARATOR_AT_CARRIAGE_RETURN);
  if (hiddenSeparator >= 0) {
    failAfter(
      body.slice(0, hiddenSeparator + 1),
      'kubectl misses a --- whose line ends are carriage returns alone; save the file with LF or CRLF line ends',
    );
  }
  const lineEnd = /\r\n?|\n/.exec(body)?.[0] ?? '\n';
  return {
    text: body.replace(/\r{1,2}\n|\r/g, '\n'),
    isUnmarkedUtf16: encoding !== 'utf-8' && mark === '',
    encode(text) {
      const encoded = Buffer.from(mark + text.replaceAll('\n', lineEnd), encoding === 'utf-8' ? 'utf8' : 'utf16le');
      return encoding === 'utf-16be' ? encoded.swap16() : encoded;
    },
  };
}
