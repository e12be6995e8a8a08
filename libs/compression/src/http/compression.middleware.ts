import type { NodeMiddleware } from '@keel/platform';
import type { CompressionOptions } from '../options/compression-options.interface.js';
import {
  CompressionSchema,
  parseCompressionOptions,
} from '../options/compression-options.schema.js';
import { CompressionPolicy } from '../policy/compression-policy.js';
import { ResponseCompressor } from './response-compressor.js';

/**
 * Compression as `(req, res, next)`, for any Node server. Behind `CompressionModule` or another of
 * its kind it replaces their options, and nothing is compressed twice.
 * @throws ConfigError if the options are wrong.
 */
export function compressionMiddleware(options?: CompressionOptions): NodeMiddleware {
  const policy = new CompressionPolicy(
    parseCompressionOptions('compressionMiddleware', CompressionSchema, options),
  );
  return (request, response, next) => {
    ResponseCompressor.attach(request, response, policy);
    next();
  };
}
