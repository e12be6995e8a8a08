import { crc32 } from 'node:zlib';
import { CODECS } from '../codings/codecs.js';
import type { Recipe } from '../codings/recipe.js';

const LONGEST_TEXT = 256 * 1024;

/** In UTF-8, for one UTF-16 code unit. */
const MOST_BYTES_A_CHARACTER = 3;

/**
 * A body's bytes. Those of a text are in a buffer that all texts share, since new memory costs more
 * than filling it. No method gives a view of that buffer, and each first fills it again if another
 * text has been there, so no use of this class can send one client's bytes to another.
 */
export class BodyBytes {
  static #shared: Buffer | undefined;
  static #fills = 0;

  readonly length: number;
  readonly #body: string | Uint8Array;
  #bytes: Uint8Array | undefined;
  #fill = 0;

  constructor(body: string | Uint8Array) {
    this.#body = typeof body === 'string' && body.length > LONGEST_TEXT ? Buffer.from(body) : body;
    this.length = this.#view().length;
  }

  checksum(): number {
    return crc32(this.#view());
  }

  equals(other: Buffer): boolean {
    return other.equals(this.#view());
  }

  encodeSync(recipe: Recipe): Buffer {
    const codec = CODECS[recipe.coding];
    return codec.encodeSync(this.#view(), codec.options(recipe, this.length));
  }

  /** The bytes to send or to keep: the app's own, or a copy of a text's. */
  lasting(): Uint8Array {
    return typeof this.#body === 'string' ? Buffer.from(this.#view()) : this.#body;
  }

  /** A copy that the app cannot change. */
  copy(): Buffer {
    return exactCopy(this.#view());
  }

  #view(): Uint8Array {
    const body = this.#body;
    if (typeof body !== 'string') return body;
    if (this.#bytes && this.#fill === BodyBytes.#fills) return this.#bytes;
    BodyBytes.#shared ??= Buffer.allocUnsafeSlow(LONGEST_TEXT * MOST_BYTES_A_CHARACTER);
    this.#fill = ++BodyBytes.#fills;
    return (this.#bytes = BodyBytes.#shared.subarray(0, BodyBytes.#shared.write(body)));
  }
}

/** A view would keep the whole of a larger buffer alive, uncounted. */
export function exactCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
