import {
  Injectable,
  type CanActivate,
  type ExceptionFilter,
  type NestInterceptor,
} from '@nestjs/common';
import { ApplicationConfig, DiscoveryService } from '@nestjs/core';
import { relyOn } from '../versions/reliance.js';

interface Enhancers {
  'listener-guard': CanActivate;
  'middleware-guard': CanActivate;
  'origin-guard': CanActivate;
  'service-reply': NestInterceptor;
  envelope: NestInterceptor;
  middleware: NestInterceptor;
  tenant: NestInterceptor;
  'last-resort': ExceptionFilter;
}

type Name = keyof Enhancers;

/**
 * The start of each of Nest's lists, in order. The first guard and interceptor run first, and the
 * first filter is asked last.
 */
const ORDER = {
  getGlobalGuards: ['listener-guard', 'middleware-guard', 'origin-guard'],
  getGlobalInterceptors: ['service-reply', 'envelope', 'middleware', 'tenant'],
  getGlobalFilters: ['last-resort'],
} as const satisfies Partial<Record<keyof ApplicationConfig, readonly Name[]>>;

type Getter = keyof typeof ORDER;

/** Puts the libraries' global guards, interceptors and filters ahead of the app's own. */
@Injectable()
export class GlobalEnhancers {
  private readonly placed = new Map<Name, object>();

  constructor(
    private readonly config: ApplicationConfig,
    private readonly discovery: DiscoveryService,
  ) {}

  has(name: Name): boolean {
    return this.placed.has(name);
  }

  /** The global guards that are built once, without the libraries' own. */
  appGuards(): CanActivate[] {
    const own = [...this.placed.values()];
    return this.config.getGlobalGuards().filter((guard) => !own.includes(guard));
  }

  /**
   * Call it in a constructor or in `configure()`: Nest binds these to routes before any lifecycle
   * hook. One that Nest has listed already, as it does an APP_INTERCEPTOR, is moved.
   */
  putFirst<N extends Name>(name: N, enhancer: Enhancers[N]): void {
    for (const [getter, order] of Object.entries(ORDER) as [Getter, readonly Name[]][]) {
      if (!order.includes(name)) continue;
      const ahead = order.slice(0, order.indexOf(name)).map((each) => this.placed.get(each));
      relyOn(
        '@nestjs/core',
        `${getter}() no longer gives the list that routes are built from`,
        () => this.insert(() => this.config[getter](), enhancer, ahead),
      );
    }
    this.placed.set(name, enhancer);
  }

  /** Gives whether Nest's list, read again, shows it. */
  private insert(read: () => object[], enhancer: object, ahead: readonly unknown[]): boolean {
    const list = read();
    const listed = list.indexOf(enhancer);
    let place = list.findLastIndex((each) => ahead.includes(each)) + 1;
    if (listed !== -1) {
      // What other modules have placed by hand stays ahead, since it may switch the async context.
      const provided = this.provided();
      if (!provided.has(enhancer)) return false;
      place = Math.max(
        place,
        list.findIndex((each) => provided.has(each)),
      );
      list.splice(listed, 1);
    }
    list.splice(place, 0, enhancer);
    return read()[place] === enhancer;
  }

  /** The instances behind APP_GUARD, APP_INTERCEPTOR and their like. */
  private provided(): Set<unknown> {
    const providers = this.discovery.getProviders().filter(({ subtype }) => subtype !== undefined);
    return new Set(providers.map(({ instance }): unknown => instance));
  }
}
