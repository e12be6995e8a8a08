import { ConfigError } from '@keel/options';
import { overridePolicy } from '@keel/recovery';
import { compressionMiddleware } from 'nest-keel/compression';
import { validateCorsOptions } from 'nest-keel/cors';
import { routeSetting, type Library } from '../chain/traits.js';
import type { Middleware } from '../middleware.interface.js';
import type { TypeEntry } from '../registry/catalog.js';

export const corsType: TypeEntry = {
  aliases: {
    origin: ['origins', 'allowOrigins', 'allowedOrigins', 'allowOrigin', 'allowedOrigin'],
    methods: ['allowMethods', 'allowedMethods', 'method', 'allowMethod', 'allowedMethod'],
    allowedHeaders: ['allowHeaders', 'allowedHeader', 'allowHeader'],
    exposedHeaders: ['exposeHeaders', 'exposedHeader', 'exposeHeader'],
    credentials: ['allowCredentials'],
  },
  create(config) {
    const options = { ...config };
    // Without the key, the library would allow any origin, as enableCors() does.
    const issues = validateCorsOptions({ origin: undefined, ...options });
    if (issues.length > 0) throw new ConfigError('cors', issues);
    return settingFor('cors', options);
  },
};

export const recoveryType: TypeEntry = {
  aliases: {
    exposeStack: ['enableStackTrace', 'includeStackInResponse'],
    logging: ['enableLogging'],
    logStack: ['logStackTrace'],
  },
  create(config) {
    const options = { ...config };
    overridePolicy(undefined, options, 'recovery');
    return settingFor('recovery', options);
  },
};

export const compressionType: TypeEntry = {
  aliases: {
    threshold: ['minSize'],
    level: ['compressionLevel'],
    encodings: ['encoding'],
    excludedContentTypes: ['excludedContentType'],
  },
  create(config) {
    const options = { ...config };
    // It throws for wrong options, here where the message can name the reference.
    compressionMiddleware(options);
    return settingFor('compression', options);
  },
};

function settingFor(library: Library, options: object): Middleware {
  return routeSetting({ setting: { library, options } });
}
