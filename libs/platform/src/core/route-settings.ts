import { Injectable, SetMetadata, type CustomDecorator } from '@nestjs/common';
import type { RouteHandler } from '../routes/route-handler.js';

/** The libraries whose behaviour a controller or a handler can change. */
export type RouteSettingName = 'cors' | 'recovery' | 'compression';

/** Gives the setting that stands on a controller class or a handler function, if any. */
export type RouteSettingSource = (target: object) => unknown;

/** The decorator that puts a library's setting on a controller or a handler. */
export function RouteSetting(name: RouteSettingName, value: unknown): CustomDecorator {
  return SetMetadata(metadataKey(name), value);
}

/**
 * Finds a route's settings, whether a library's own decorator or a named middleware gave them.
 * A setting is what the decorator takes: the library's options as typed, or false for "off".
 */
@Injectable()
export class RouteSettings {
  private readonly sources: [RouteSettingName, RouteSettingSource][] = [];

  /** Adds a source besides the decorators. Call it before `onApplicationBootstrap`. */
  addSource(name: RouteSettingName, source: RouteSettingSource): void {
    this.sources.push([name, source]);
  }

  /** The handler's setting, or else its controller's. Call it in `onApplicationBootstrap`. */
  nearest(name: RouteSettingName, { controller, handler }: RouteHandler): unknown {
    return this.on(name, handler) ?? this.on(name, controller);
  }

  /** The setting on one controller class or handler function. */
  on(name: RouteSettingName, target: object): unknown {
    let setting: unknown = Reflect.getMetadata(metadataKey(name), target);
    for (const [sourceName, source] of this.sources) {
      if (sourceName === name) setting ??= source(target);
    }
    return setting;
  }
}

function metadataKey(name: RouteSettingName): string {
  return `nest-keel:${name}`;
}
