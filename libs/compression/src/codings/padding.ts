import { randomInt } from 'node:crypto';
import type { Recipe } from './recipe.js';

/** Bytes that decode to nothing, and their place in the encoder's output. */
export interface Padding {
  readonly bytes: Buffer;
  /** How many bytes of the output come first, or `'end'` for all of them. */
  readonly after: number | 'end';
}

const GZIP_HEADER_SIZE = 10;
const ZLIB_HEADER_SIZE = 2;

// RFC 1951 §3.2.4: an empty stored block, and the same behind an empty fixed block.
const EMPTY_IN_5_BYTES = Buffer.from([0x00, 0x00, 0x00, 0xff, 0xff]);
const EMPTY_IN_6_BYTES = Buffer.from([0x02, 0x00, 0x00, 0x00, 0xff, 0xff]);

// RFC 7932 §9.2: an empty metadata block, and an empty last block.
const BROTLI_EMPTY_BLOCK = 0x06;
const BROTLI_LAST_BLOCK = 0x03;

// RFC 8878 §3.1.2.
const ZSTD_SKIPPABLE_FRAME = 0x184d2a50;

/** Padding of a new random length. Each length is as likely, so no remainder gives the size away. */
export function randomPadding({ coding, padding }: Recipe): Padding | undefined {
  if (padding === 0) return undefined;
  const length = randomInt(padding + 1);
  switch (coding) {
    case 'gzip':
      return { bytes: emptyDeflateBlocks(length), after: GZIP_HEADER_SIZE };
    case 'deflate':
      return { bytes: emptyDeflateBlocks(length), after: ZLIB_HEADER_SIZE };
    case 'br':
      return { bytes: brotliEnding(length), after: 'end' };
    case 'zstd':
      return { bytes: skippableFrame(length), after: 'end' };
  }
}

/** Puts padding into a whole output, or into a stream's first chunk. */
export function insertPadding(output: Buffer, { bytes, after }: Padding): Buffer {
  const offset = after === 'end' ? output.length : after;
  return Buffer.concat([output.subarray(0, offset), bytes, output.subarray(offset)]);
}

/** 20 + `length` bytes: from 20 up, every number is a sum of fives and sixes. */
function emptyDeflateBlocks(length: number): Buffer {
  const sixes = 6 * (length % 5);
  return Buffer.alloc(20 + length)
    .fill(EMPTY_IN_6_BYTES, 0, sixes)
    .fill(EMPTY_IN_5_BYTES, sixes);
}

function brotliEnding(length: number): Buffer {
  return Buffer.alloc(length + 1, BROTLI_EMPTY_BLOCK).fill(BROTLI_LAST_BLOCK, length);
}

function skippableFrame(length: number): Buffer {
  const frame = Buffer.alloc(8 + length);
  frame.writeUInt32LE(ZSTD_SKIPPABLE_FRAME, 0);
  frame.writeUInt32LE(length, 4);
  return frame;
}
