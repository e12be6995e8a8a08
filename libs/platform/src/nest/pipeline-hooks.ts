// A hybrid app's microservice gets none of the app's global enhancers, nor does a gateway on Nest 11, and
// no enhancer surrounds guards or filters. Every transport does build its lists in one method.
import type { ArgumentsHost, CanActivate, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { ExternalContextCreator, ModulesContainer } from '@nestjs/core';
import * as creators from '@nestjs/core/helpers/context-creator.js';
import * as consumers from '@nestjs/core/interceptors/interceptors-consumer.js';
import { relyOn } from '../versions/reliance.js';
import { KEYS } from './metadata-keys.js';

// Registered symbols, so that the ESM and CommonJS builds agree if a process loads both.
const HOOKS = Symbol.for('nest-keel.pipeline-hooks');
const IS_HOOKED = Symbol.for('nest-keel.pipeline-is-hooked');
const AROUND = Symbol.for('nest-keel.around-handler');

/** A method that Nest is about to serve, on any transport. */
export interface BuiltHandler {
  readonly owner: object;
  readonly handler: object;
}

/** One app's say in what Nest runs around each of its handlers. */
export interface PipelineHooks {
  aroundGuard(context: ExecutionContext, guard: () => unknown): unknown;
  aroundFilter(host: ArgumentsHost, filter: () => unknown, error: unknown): unknown;
  /** Gives the interceptors to run in place of those that the handler has. */
  interceptors(declared: readonly NestInterceptor[], built: BuiltHandler): NestInterceptor[];
}

/** Runs a handler with its pipes, and gives its result as it is. */
export type AroundHandler = (
  context: ExecutionContext,
  handle: () => Promise<unknown>,
) => Promise<unknown>;

type Hooked = ModulesContainer & { [HOOKS]?: PipelineHooks };

interface Filter {
  readonly func: (error: unknown, host: ArgumentsHost) => unknown;
}

interface Creator {
  readonly container?: { getModules(): Hooked };
  createContext: (
    this: Creator,
    instance: object,
    handler: object,
    key: string,
    ...rest: unknown[]
  ) => unknown[];
  [IS_HOOKED]?: true;
}

type Interceptor = NestInterceptor & { [AROUND]?: (type: string) => AroundHandler | undefined };

type Call = [
  args: unknown[],
  instance: object,
  handler: object,
  next: () => Promise<unknown>,
  type: string,
];

interface Consumer {
  intercept: (
    this: Consumer,
    interceptors: Interceptor[] | undefined,
    ...call: Call
  ) => Promise<unknown>;
  createContext(
    args: unknown[],
    instance: object,
    handler: object,
  ): ExecutionContext & { setType(type: string): void };
  [IS_HOOKED]?: true;
}

/** Call it in a constructor, since a hybrid app builds its message handlers before `init()`. */
export function hookPipelines(
  modules: Hooked,
  creator: ExternalContextCreator,
  hooks: PipelineHooks,
): void {
  relyOn(
    '@nestjs/core',
    'it builds the guards and interceptors of a handler in another way',
    () => {
      hookCreator(creators.ContextCreator.prototype as unknown as Creator);
      return reachesHooks(modules, creator);
    },
  );
  relyOn('@nestjs/core', 'it runs the interceptors of a handler in another way', () => {
    hookConsumer(consumers.InterceptorsConsumer.prototype as unknown as Consumer);
    return reachesAround(new consumers.InterceptorsConsumer() as unknown as Consumer);
  });
  modules[HOOKS] = hooks;
}

/**
 * With any interceptor, Nest turns a handler's result into an Observable, and an event stream then
 * sends its 200 before the handler can refuse. Where this is a handler's only one, `aroundFor` may give
 * a function to run in its place, and Nest goes on as if there were none.
 */
export function withBypass(
  interceptor: NestInterceptor,
  aroundFor: (type: string) => AroundHandler | undefined,
): NestInterceptor {
  const bypassed: Interceptor = {
    intercept: (context, next) => interceptor.intercept(context, next),
    [AROUND]: aroundFor,
  };
  return bypassed;
}

function hookCreator(prototype: Creator): void {
  if (prototype[IS_HOOKED]) return;
  prototype[IS_HOOKED] = true;
  const { createContext } = prototype;
  prototype.createContext = function (instance, handler, key, ...rest) {
    const declared = createContext.call(this, instance, handler, key, ...rest);
    const hooks = this.container?.getModules()[HOOKS];
    if (!hooks) return declared;
    if (key === KEYS.guards)
      return (declared as CanActivate[]).map((each) => hookGuard(each, hooks));
    if (key === KEYS.filters) return (declared as Filter[]).map((each) => hookFilter(each, hooks));
    if (key !== KEYS.interceptors) return declared;
    return hooks.interceptors(declared as NestInterceptor[], {
      owner: instance.constructor,
      handler,
    });
  };
}

function hookGuard(guard: CanActivate, hooks: PipelineHooks): CanActivate {
  return {
    canActivate: (context) =>
      hooks.aroundGuard(context, () => guard.canActivate(context)) as boolean,
  };
}

function hookFilter(filter: Filter, hooks: PipelineHooks): Filter {
  return {
    ...filter,
    func: (error, host) => hooks.aroundFilter(host, () => filter.func(error, host), error),
  };
}

function hookConsumer(prototype: Consumer): void {
  if (prototype[IS_HOOKED]) return;
  prototype[IS_HOOKED] = true;
  const { intercept } = prototype;
  prototype.intercept = function (interceptors, ...call) {
    const aroundFor = interceptors?.length === 1 ? interceptors[0]?.[AROUND] : undefined;
    const around = aroundFor?.(call[4]);
    if (!around) return intercept.call(this, interceptors, ...call);
    const [args, instance, handler, next, type] = call;
    const context = this.createContext(args, instance, handler);
    context.setType(type);
    return around(context, next);
  };
}

/** Has Nest build a handler that never runs. */
function reachesHooks(modules: Hooked, creator: ExternalContextCreator): boolean {
  const handler = (): void => undefined;
  const owner = { handler };
  let isReached = false;
  modules[HOOKS] = {
    aroundGuard: () => false,
    aroundFilter: () => undefined,
    interceptors: (_declared, built) => {
      isReached = built.handler === handler;
      return [];
    },
  };
  creator.create(owner, handler, 'handler');
  return isReached;
}

function reachesAround(consumer: Consumer): boolean {
  const result = Promise.resolve();
  const probe = withBypass(
    { intercept: (_context, next) => next.handle() },
    () => (context) => (context.getType<string>() === 'probe' ? result : Promise.resolve()),
  );
  return consumer.intercept([probe], [], {}, {}, () => Promise.resolve(), 'probe') === result;
}
