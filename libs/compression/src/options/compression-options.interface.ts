import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Size } from '@keel/options';

/** What to compress, and how. On a route, an option that is left out keeps the module's value. */
export interface CompressionOptions {
  /** The smallest body to compress. Default 1024 bytes. */
  threshold?: Size;
  /**
   * How hard to work. A number is on gzip's scale: 0 is off, 1 to 9 run from `'fastest'` to
   * `'smallest'`, and -1 is the default, `'balanced'`.
   */
  level?: number | 'fastest' | 'balanced' | 'smallest';
  /**
   * The codings to offer, in order of preference. Default zstd (where Node has it), br, gzip,
   * deflate, with br first for HTML, CSS and XML, and gzip ahead of br for JSON up to 8 kB.
   */
  encodings?: readonly ('zstd' | 'br' | 'gzip' | 'deflate')[];
  /** More types to leave alone, such as `'text/csv'` or `'image/*'`. Default none. */
  excludedContentTypes?: string | readonly string[];
  /** Return false to leave alone a response that the other rules admit. Default none. */
  filter?: (request: IncomingMessage, response: ServerResponse) => boolean;
  /** Memory for the compressed copies of repeated bodies, or false for none. Default 16 MB. */
  cache?: Size | false;
  /** The most random bytes to add to a compressed body, against BREACH. Default 0. */
  padding?: Size;
}

/** The options of `CompressionModule`. */
export interface CompressionModuleOptions extends CompressionOptions {
  /**
   * `'decorated'` compresses only the routes with `@Compress()` or `CompressionInterceptor`.
   * Default `'all'`.
   */
  scope?: 'all' | 'decorated';
}
