import { Injectable, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, HttpAdapterHost } from '@nestjs/core';
import type { ErrorFormatter } from '../errors/error-format.js';
import { GlobalEnhancers } from './global-enhancers.js';

/** A library's catch-all filter. */
export interface LastResortFilter extends ExceptionFilter {
  /** Whether this filter answers for the request or message. If not, the next one is asked. */
  covers(host: ArgumentsHost): boolean;
}

/** The libraries with a catch-all filter, in the order that they are asked. */
const FILTER_ORDER = ['recovery', 'api'] as const;

type FilterName = (typeof FILTER_ORDER)[number];

/** Where the libraries that answer errors meet, since they may not import each other. */
@Injectable()
export class ErrorHandling {
  /** The format that recovery uses when its own options name none. Set it in a constructor. */
  defaultFormat: ErrorFormatter | undefined = undefined;

  private readonly filters = new Map<FilterName, LastResortFilter>();

  constructor(
    private readonly enhancers: GlobalEnhancers,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  /**
   * Adds a filter that gets only what the app's own filters, and the libraries ahead of it, leave.
   * Call it in a constructor: Nest binds filters to routes before any lifecycle hook.
   */
  useLastResort(name: FilterName, filter: LastResortFilter): void {
    // Nest asks the last filter first, so an APP_FILTER would hide those registered before it.
    if (this.filters.size === 0) {
      this.enhancers.putFirst('last-resort', { catch: (error, host) => this.catch(error, host) });
    }
    this.filters.set(name, filter);
  }

  private catch(error: unknown, host: ArgumentsHost): unknown {
    for (const name of FILTER_ORDER) {
      const filter = this.filters.get(name);
      if (filter?.covers(host)) return filter.catch(error, host);
    }
    // RPC and GraphQL go on to their own default when a filter returns nothing. HTTP does not.
    if (host.getType() === 'http') {
      new BaseExceptionFilter(this.adapterHost.httpAdapter).catch(error, host);
    }
    return undefined;
  }
}
