import { readFileSync } from 'node:fs';
import { parse } from 'dotenv';

/**
 * The variables of a .env file, in UTF-8 or UTF-16 and with any line ends. Node's own reader loses
 * the variable after a byte-order mark or a line of spaces.
 */
export function readEnvFile(file: string): Record<string, string> {
  const bytes = readFileSync(file);
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return parse(text);
  } catch {
    // A guess at a legacy code page would change a password in silence.
  }
  throw new Error(`${file} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
}

/** The file starts with an ASCII character, so a zero byte shows UTF-16 that has no mark. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff || second === 0) return 'utf-16le';
  return first === 0xfe || first === 0 ? 'utf-16be' : 'utf-8';
}
