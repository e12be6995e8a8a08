// What Nest's decorators have recorded on a class, for code that builds or copies one.
import { Scope, type ControllerOptions, type ForwardReference, type Type } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import { KEYS, metadataList } from './metadata-keys.js';

/** TypeScript writes this one. */
const PARAMETER_TYPES = 'design:paramtypes';

/** What tells the injector how to build a class, as opposed to how to serve it. */
export const INJECTOR_KEYS: readonly unknown[] = [
  KEYS.injectable,
  KEYS.optionalParameters,
  KEYS.optionalProperties,
  PARAMETER_TYPES,
  KEYS.injectedProperties,
  KEYS.scope,
  KEYS.injectedParameters,
];

const LIFECYCLE_HOOKS: readonly string[] = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

/** What makes @nestjs/schedule and @nestjs/event-emitter call a method. They search controllers too. */
const TRIGGER = /^(SCHEDULER?_|EVENT_LISTENER_METADATA$)/;

export function isTrigger(key: unknown): boolean {
  return typeof key === 'string' && TRIGGER.test(key);
}

export interface Injection {
  readonly token: unknown;
  readonly optional: boolean;
  /** The index of a parameter, or the key of a property. */
  readonly place: number | string | symbol;
}

/** What a class asks of the injector, in its constructor and in its properties. */
export function injectionsOf(type: Type): Injection[] {
  const tokens = [...metadataList(PARAMETER_TYPES, type)];
  const declared = metadataList(KEYS.injectedParameters, type) as {
    index: number;
    param: unknown;
  }[];
  for (const { index, param } of declared) tokens[index] = param;
  const optional = [
    ...metadataList(KEYS.optionalParameters, type),
    ...metadataList(KEYS.optionalProperties, type),
  ];
  const properties = metadataList(KEYS.injectedProperties, type) as {
    key: string;
    type: unknown;
  }[];
  return [...tokens.entries(), ...properties.map((each) => [each.key, each.type] as const)].map(
    ([place, token]) => ({ token: dereference(token), optional: optional.includes(place), place }),
  );
}

/** A subclass that asks the injector for other tokens, in the places where `type` asks for these. */
export function withInjections(type: Type, renamed: ReadonlyMap<unknown, symbol>): Type {
  const copy = class extends (type as Type<object>) {};
  for (const key of INJECTOR_KEYS) {
    if (Reflect.hasMetadata(key, type)) Reflect.defineMetadata(key, valueAt(key, type), copy);
  }
  const rename = (token: unknown): unknown => renamed.get(dereference(token)) ?? token;
  const renameIn = (key: string, field: string): void => {
    const entries = metadataList(key, type) as Record<string, unknown>[];
    const changed = entries.map((each) => ({ ...each, [field]: rename(each[field]) }));
    Reflect.defineMetadata(key, changed, copy);
  };
  Reflect.defineMetadata(PARAMETER_TYPES, metadataList(PARAMETER_TYPES, type).map(rename), copy);
  renameIn(KEYS.injectedParameters, 'param');
  renameIn(KEYS.injectedProperties, 'type');
  return Object.defineProperty(copy, 'name', { value: type.name });
}

/** The classes of the guards, interceptors, pipes and filters on a class and on its methods. */
export function enhancersOf(type: Type): Type[] {
  const owners = [type, ...methodsOf(type).map((name) => methodOf(type, name))];
  return [KEYS.guards, KEYS.interceptors, KEYS.pipes, KEYS.filters]
    .flatMap((key) => owners.flatMap((owner) => metadataList(key, owner)))
    .filter((enhancer): enhancer is Type => typeof enhancer === 'function');
}

export function isSingleton(type: Type): boolean {
  const options = Reflect.getMetadata(KEYS.scope, type) as { scope?: Scope } | undefined;
  return (options?.scope ?? Scope.DEFAULT) === Scope.DEFAULT;
}

export function versionOf(type: Type): ControllerOptions['version'] {
  return Reflect.getMetadata(KEYS.version, type) as ControllerOptions['version'];
}

/** The names of a class's methods, its inherited ones too, without Nest's lifecycle hooks. */
export function methodsOf(type: Type): string[] {
  const names = new MetadataScanner().getAllMethodNames(type.prototype as object);
  return names.filter((name) => !LIFECYCLE_HOOKS.includes(name));
}

export function methodOf(type: Type, name: string): (...args: unknown[]) => unknown {
  return Reflect.get(type.prototype as object, name) as (...args: unknown[]) => unknown;
}

/** A method's parameter types. TypeScript records them only where there is a decorator. */
export function parameterTypesOf(type: Type, method: string): unknown[] | undefined {
  return Reflect.getMetadata(PARAMETER_TYPES, type.prototype as object, method) as
    unknown[] | undefined;
}

/** What the parameter decorators of a method have recorded. */
export function routeArgumentsOf(type: Type, method: string): { data?: unknown }[] {
  const byKey = Reflect.getMetadata(KEYS.routeArguments, type, method) as
    Record<string, { data?: unknown }> | undefined;
  return Object.values(byKey ?? {});
}

export function declareParameterTypes(type: Type, method: string, types: Type[]): void {
  Reflect.defineMetadata(PARAMETER_TYPES, types, type.prototype as object, method);
}

/**
 * A subclass of `base` with what the decorators of `type` have recorded. It has a level for each
 * class that `type` extends, since some decorators add to a parent's setting and others replace it.
 */
export function withClassMetadata(type: Type, base: Type<object>): Type<object> {
  const parent = Object.getPrototypeOf(type) as Type;
  const copy = class extends (parent === Function.prototype
    ? base
    : withClassMetadata(parent, base)) {};
  for (const key of Reflect.getOwnMetadataKeys(type)) {
    if (!INJECTOR_KEYS.includes(key)) Reflect.defineMetadata(key, valueAt(key, type), copy);
  }
  return copy;
}

/** Gives a controller's handler what the decorators of a service's method have recorded. */
export function copyMethodMetadata(from: Type, to: Type, method: string): void {
  const [source, handler] = [methodOf(from, method), methodOf(to, method)];
  for (const key of Reflect.getMetadataKeys(source)) {
    if (!isTrigger(key)) Reflect.defineMetadata(key, valueAt(key, source), handler);
  }
  const prototype = from.prototype as object;
  for (const key of Reflect.getMetadataKeys(prototype, method)) {
    const value: unknown = Reflect.getMetadata(key, prototype, method);
    Reflect.defineMetadata(key, value, to.prototype as object, method);
  }
}

/** Some decorators append to a list in place, which must not reach the service's own. */
function valueAt(key: unknown, owner: object): unknown {
  const value: unknown = Reflect.getMetadata(key, owner);
  return Array.isArray(value) ? Array.from<unknown>(value) : value;
}

function dereference(token: unknown): unknown {
  const { forwardRef } = Object(token) as Partial<ForwardReference<() => unknown>>;
  return forwardRef ? forwardRef() : token;
}
