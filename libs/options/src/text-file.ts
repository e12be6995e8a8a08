/** The text of a file, and the offset in it of the first thing that is not text, if any. */
export interface DecodedText {
  readonly text: string;
  readonly flawAt?: number;
}

/**
 * Decodes UTF-8 or UTF-16, with or without a byte-order mark, and turns every line end into `\n`.
 * A legacy code page is a flaw, never a guess.
 */
export function decodeText(bytes: Uint8Array): DecodedText {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  const flawAt = text.indexOf(isWellFormed(bytes, encoding) ? '\0' : '\uFFFD');
  return flawAt === -1 ? { text } : { text, flawAt };
}

/** Our files start with an ASCII character, so a zero byte shows UTF-16 that has no mark. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function isWellFormed(bytes: Uint8Array, encoding: string): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
