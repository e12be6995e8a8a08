import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { relyOn, unsupported } from '../versions/reliance.js';
import { KEYS, metadataList } from './metadata-keys.js';

// @nestjs/websockets is an optional peer, so its keys cannot be imported.
const IS_GATEWAY = 'websockets:is_gateway';
const GATEWAY_OPTIONS = 'websockets:gateway_options';

/**
 * Makes `filter` the last one that each gateway asks, since Nest applies no global filter to one.
 * Call it in a constructor.
 */
export function bindToGateways(modules: ModulesContainer, filter: object): void {
  // Classes outlive an app, so their metadata names only a class, and the app holds the instance.
  const token = filter.constructor as Type;
  for (const module of modules.values()) {
    for (const { metatype } of module.providers.values()) {
      if (!metatype || !isGateway(metatype)) continue;
      const bound = metadataList(KEYS.filters, metatype);
      if (!bound.includes(token)) Reflect.defineMetadata(KEYS.filters, [token, ...bound], metatype);
      relyOn('@nestjs/core', 'a module cannot be given a filter for its gateways', () => {
        if (!module.injectables.has(token)) {
          module.addInjectable({ provide: token, useValue: filter }, 'filter');
        }
        return module.injectables.has(token);
      });
    }
  }
}

/** The decorator writes both keys, so one without the other shows that they have changed. */
function isGateway(type: object): boolean {
  if (Reflect.getMetadata(IS_GATEWAY, type)) return true;
  if (!Reflect.hasMetadata(GATEWAY_OPTIONS, type)) return false;
  throw unsupported('@nestjs/websockets', '@WebSocketGateway() marks a class in another way');
}
