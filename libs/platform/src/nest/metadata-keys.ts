import {
  Controller,
  HttpCode,
  Inject,
  Injectable,
  Module,
  Optional,
  Redirect,
  Render,
  Req,
  SerializeOptions,
  Sse,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
// Whole modules, because a missing name would stop an ES module from loading, with no word of why.
import * as constants from '@nestjs/common/constants.js';
import * as serializer from '@nestjs/common/serializer/class-serializer.constants.js';
import { relyOn } from '../versions/reliance.js';

/** Where Nest's decorators leave what they were given. */
export const KEYS = {
  exports: 'exports',
  filters: constants.EXCEPTION_FILTERS_METADATA,
  guards: constants.GUARDS_METADATA,
  host: constants.HOST_METADATA,
  httpCode: constants.HTTP_CODE_METADATA,
  injectable: constants.INJECTABLE_WATERMARK,
  injectedParameters: constants.SELF_DECLARED_DEPS_METADATA,
  injectedProperties: constants.PROPERTY_DEPS_METADATA,
  interceptors: constants.INTERCEPTORS_METADATA,
  method: constants.METHOD_METADATA,
  optionalParameters: constants.OPTIONAL_DEPS_METADATA,
  optionalProperties: constants.OPTIONAL_PROPERTY_DEPS_METADATA,
  path: constants.PATH_METADATA,
  pipes: constants.PIPES_METADATA,
  providers: 'providers',
  redirect: constants.REDIRECT_METADATA,
  render: constants.RENDER_METADATA,
  routeArguments: constants.ROUTE_ARGS_METADATA,
  scope: constants.SCOPE_OPTIONS_METADATA,
  serializeOptions: serializer.CLASS_SERIALIZER_OPTIONS,
  sse: constants.SSE_METADATA,
  version: constants.VERSION_METADATA,
} as const;

/** RouterModule writes this one, so the comparison with the adapter's routes is its check. */
export const MODULE_PATH = constants.MODULE_PATH;

/** Decorates a class of its own with everything, and looks for each key on it. */
export function checkMetadataKeys(): void {
  const enhancer = { canActivate: () => true, catch: () => null, transform: () => null };

  @Module({ providers: [], exports: [] })
  @Injectable()
  @Controller({ host: 'host', version: '1' })
  @UseFilters(enhancer)
  @UseGuards(enhancer)
  @UseInterceptors({ intercept: (_context, next) => next.handle() })
  @UsePipes(enhancer)
  @SerializeOptions({})
  class Probe {
    @Optional() @Inject('property') property: unknown;

    constructor(@Optional() @Inject('parameter') readonly parameter: unknown) {}

    @Sse()
    @HttpCode(200)
    @Redirect('/')
    @Render('view')
    handler(@Req() request: unknown): unknown {
      return request;
    }
  }

  const written = new Set<unknown>([
    ...(Reflect.getMetadataKeys(Probe) as unknown[]),
    ...(Reflect.getMetadataKeys(Probe, 'handler') as unknown[]),
    ...(Reflect.getMetadataKeys(Reflect.get(Probe.prototype, 'handler')) as unknown[]),
  ]);
  for (const [name, key] of Object.entries(KEYS)) {
    relyOn('@nestjs/common', `its decorators keep "${name}" elsewhere`, () => written.has(key));
  }
}

export function metadataList(key: string, owner: object): unknown[] {
  return (Reflect.getMetadata(key, owner) as unknown[] | undefined) ?? [];
}
