import { RouteSetting } from '@keel/platform';
import { applyDecorators, UseInterceptors } from '@nestjs/common';
import type { CompressionOptions } from '../options/compression-options.interface.js';
import { CompressionInterceptor } from './compression.interceptor.js';

/**
 * Compresses the responses of a controller or a handler, with these options over the module's.
 * A handler's decorator replaces its controller's.
 */
export function Compress(options: CompressionOptions = {}): ClassDecorator & MethodDecorator {
  return withSetting(options);
}

/** Leaves the responses of a controller or a handler uncompressed. */
export function NoCompress(): ClassDecorator & MethodDecorator {
  return withSetting(false);
}

function withSetting(setting: CompressionOptions | false): ClassDecorator & MethodDecorator {
  return applyDecorators(
    RouteSetting('compression', setting),
    UseInterceptors(CompressionInterceptor),
  );
}
