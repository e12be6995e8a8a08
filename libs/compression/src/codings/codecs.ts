import type { Transform } from 'node:stream';
import zlib, { type BrotliOptions, type CompressCallback, type ZlibOptions } from 'node:zlib';
import { nativeLevel } from './levels.js';
import { CODINGS, type Coding, type Recipe } from './recipe.js';

export type Encoder = Transform & zlib.Zlib;

type CodecOptions = ZlibOptions & BrotliOptions & { pledgedSrcSize?: number | undefined };

interface Codec {
  readonly encodeSync: (body: Uint8Array, options: CodecOptions) => Buffer;
  readonly encode: (body: Uint8Array, options: CodecOptions, done: CompressCallback) => void;
  readonly createEncoder: (options: CodecOptions) => Encoder;
  /** The flush that sends what is pending and keeps the history. */
  readonly flushKind: number;
  /** `size` is that of a whole body. A stream has none. */
  readonly options: (recipe: Recipe, size?: number) => CodecOptions;
}

/** What Node 22.15 added, and the types of Node 20 lack. */
interface ZstdSupport {
  readonly zstdCompressSync: Codec['encodeSync'];
  readonly zstdCompress: Codec['encode'];
  readonly createZstdCompress: Codec['createEncoder'];
}

const { constants } = zlib;
const zstd = zlib as typeof zlib & ZstdSupport;

// From zstd.h, where they are part of the stable interface.
const ZSTD_LEVEL = 100;
const ZSTD_WINDOW_LOG = 101;
const ZSTD_FLUSH = 1;

/** 4 MB. RFC 9659 lets a client refuse a zstd window over 8 MB. */
const WINDOW_BITS = 22;

/** The sizes of a coding's window in bits, and by how many bytes it is short of its power of two. */
type WindowRange = Readonly<Record<'least' | 'most' | 'unusable', number>>;

const BROTLI_WINDOW: WindowRange = { least: 10, most: WINDOW_BITS, unusable: 16 };
const GZIP_WINDOW: WindowRange = { least: 10, most: 15, unusable: 262 };

export const AVAILABLE_CODINGS: readonly Coding[] = CODINGS.filter(
  (coding) => coding !== 'zstd' || 'zstdCompress' in zlib,
);

export const CODECS: Readonly<Record<Coding, Codec>> = {
  zstd: {
    encodeSync: zstd.zstdCompressSync,
    encode: zstd.zstdCompress,
    createEncoder: zstd.createZstdCompress,
    flushKind: ZSTD_FLUSH,
    options: (recipe, size) => ({
      chunkSize: chunkSize(size),
      pledgedSrcSize: size,
      params: { [ZSTD_LEVEL]: nativeLevel(recipe, size), [ZSTD_WINDOW_LOG]: WINDOW_BITS },
    }),
  },
  br: {
    encodeSync: zlib.brotliCompressSync,
    encode: zlib.brotliCompress,
    createEncoder: zlib.createBrotliCompress,
    flushKind: constants.BROTLI_OPERATION_FLUSH,
    options: (recipe, size) => ({
      chunkSize: chunkSize(size),
      // Padding goes before the last block, so it writes that block itself.
      finishFlush:
        recipe.padding > 0 ? constants.BROTLI_OPERATION_FLUSH : constants.BROTLI_OPERATION_FINISH,
      params: {
        [constants.BROTLI_PARAM_QUALITY]: nativeLevel(recipe, size),
        [constants.BROTLI_PARAM_LGWIN]: windowBitsFor(size, BROTLI_WINDOW),
        [constants.BROTLI_PARAM_SIZE_HINT]: Math.min(size ?? 0, 2 ** 30),
      },
    }),
  },
  gzip: {
    encodeSync: zlib.gzipSync,
    encode: zlib.gzip,
    createEncoder: zlib.createGzip,
    flushKind: constants.Z_SYNC_FLUSH,
    options: gzipOptions,
  },
  deflate: {
    encodeSync: zlib.deflateSync,
    encode: zlib.deflate,
    createEncoder: zlib.createDeflate,
    flushKind: constants.Z_SYNC_FLUSH,
    options: deflateOptions,
  },
};

/** The window stays whole: its size is in the first byte, by which axios tells this format. */
function deflateOptions(recipe: Recipe, size?: number): CodecOptions {
  return { chunkSize: chunkSize(size), level: nativeLevel(recipe, size) };
}

function gzipOptions(recipe: Recipe, size?: number): CodecOptions {
  // zlib clears its window and its tables for each body, so a short one gets small ones.
  const windowBits = windowBitsFor(size, GZIP_WINDOW);
  // This many symbols still fit in one block.
  const memLevel = Math.min(windowBits - 6, constants.Z_DEFAULT_MEMLEVEL);
  return { chunkSize: chunkSize(size), level: nativeLevel(recipe, size), windowBits, memLevel };
}

/** Near the likely output: a small body allocates little, and a large one takes few trips. */
function chunkSize(size: number | undefined): number {
  if (size === undefined) return constants.Z_DEFAULT_CHUNK;
  return Math.min(Math.max(Math.ceil(size / 8), 2048), 256 * 1024);
}

/** The smallest window that holds the body. A stream gets the largest. */
function windowBitsFor(size: number | undefined, { least, most, unusable }: WindowRange): number {
  const bits = Math.ceil(Math.log2((size ?? Infinity) + unusable));
  return Math.min(Math.max(bits, least), most);
}
