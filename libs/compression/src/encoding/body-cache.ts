import { LRUCache } from 'lru-cache';
import type { Recipe } from '../codings/recipe.js';
import { exactCopy, type BodyBytes } from './body-bytes.js';

/** How many recent bodies are remembered by their checksum alone. */
const SIGHTINGS = 8192;

/** Roughly what an entry's key and objects take, so that tiny bodies cannot dodge the bound. */
const ENTRY_OVERHEAD = 512;

interface Entry {
  readonly body: Buffer;
  readonly encoded: Buffer;
}

/** What the cache knows of a body: its encoded form, or that it has come before, or nothing. */
export interface Lookup {
  readonly encoded?: Buffer;
  /** Encode this copy, which the app cannot change meanwhile, and hand the result to `keep`. */
  readonly repeated?: { readonly body: Buffer; readonly keep: (encoded: Buffer) => void };
}

/**
 * Encoded copies of repeated bodies. A checksum finds the entry and a comparison of every byte
 * confirms it, so no collision can give one client another's body.
 */
export class BodyCache {
  private readonly entries: LRUCache<string, Entry> | undefined;
  private readonly sightings = new Uint32Array(SIGHTINGS);
  private readonly largestBody: number;

  /** @param size In bytes; 0 keeps nothing. */
  constructor(size: number) {
    this.largestBody = size / 4;
    const sizeCalculation = ({ body, encoded }: Entry): number =>
      body.length + encoded.length + ENTRY_OVERHEAD;
    this.entries = size > 0 ? new LRUCache({ maxSize: size, sizeCalculation }) : undefined;
  }

  lookUp(body: BodyBytes, { coding, level, padding, isJson }: Recipe): Lookup {
    const { entries, sightings } = this;
    if (!entries || body.length > this.largestBody) return {};

    const checksum = body.checksum();
    const key = `${checksum} ${coding} ${level} ${padding} ${String(isJson)}`;
    const entry = entries.get(key);
    if (entry && body.equals(entry.body)) return { encoded: entry.encoded };

    const slot = checksum % SIGHTINGS;
    if (sightings[slot] !== checksum) {
      sightings[slot] = checksum;
      return {};
    }
    const copy = body.copy();
    const keep = (encoded: Buffer): void => {
      entries.set(key, { body: copy, encoded: exactCopy(encoded) });
    };
    return { repeated: { body: copy, keep } };
  }
}
