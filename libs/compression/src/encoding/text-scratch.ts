const LONGEST_TEXT = 256 * 1024;

/** In UTF-8, for one UTF-16 code unit. */
const MOST_BYTES_A_CHARACTER = 3;

/** One buffer for the bytes of each text body in turn. New memory costs more than filling it. */
export class TextScratch {
  private buffer: Buffer | undefined;

  /** The text in UTF-8. The next call may overwrite it, so it must not be kept or sent. */
  lend(text: string): Buffer {
    if (text.length > LONGEST_TEXT) return Buffer.from(text);
    this.buffer ??= Buffer.allocUnsafeSlow(LONGEST_TEXT * MOST_BYTES_A_CHARACTER);
    return this.buffer.subarray(0, this.buffer.write(text));
  }

  /** The same bytes, in memory that nothing will overwrite. */
  keep(bytes: Uint8Array): Uint8Array {
    return bytes.buffer === this.buffer?.buffer ? Buffer.from(bytes) : bytes;
  }
}
