import { SetMetadata, type CustomDecorator } from '@nestjs/common';

export const SHARED_CACHE = 'nest-keel:shared-cache';

/**
 * Says that a handler's reply, or those of a whole class, are the same for every tenant. A
 * `CacheInterceptor` then keeps one copy, under its own key.
 */
export function SharedCache(): CustomDecorator {
  return SetMetadata(SHARED_CACHE, true);
}
