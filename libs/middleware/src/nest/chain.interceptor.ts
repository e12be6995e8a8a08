import { GlobalEnhancers, nodeRequest } from '@keel/platform';
import {
  Injectable,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { CompressionInterceptor } from 'nest-keel/compression';
import { Observable, tap } from 'rxjs';
import type { BodyMeter } from '../chain/body-meter.js';
import { Exchange } from '../chain/exchange.js';
import { MiddlewarePlanner } from './middleware.planner.js';

/** Outside the app's interceptors, it shows middleware the handler's error, and ends an oversized upload. */
@Injectable()
export class ChainInterceptor implements NestInterceptor {
  constructor(
    private readonly planner: MiddlewarePlanner,
    private readonly compression: CompressionInterceptor,
    enhancers: GlobalEnhancers,
  ) {
    enhancers.putFirst('middleware', this);
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (context.getType() !== 'http') return next.handle();
    const { isCompressed } = this.planner.planFor(context.getClass(), context.getHandler());
    const handle = (): Observable<unknown> =>
      isCompressed ? this.compression.intercept(context, next) : next.handle();

    const exchange = Exchange.of(nodeRequest(context.getArgByIndex<object>(0)));
    if (!exchange) return handle();
    const { bodyMeter, scope } = exchange;
    // Nest goes on from a guard in its own context, without the stores that middleware opened.
    const handling = scope ? scope.runInAsyncScope(handle) : handle();
    return (bodyMeter?.isCounting ? withinLimit(handling, bodyMeter) : handling).pipe(
      tap({ error: (error: unknown) => (exchange.error = error) }),
    );
  }
}

/** For a body that no parser took, and that the handler or an interceptor reads as a stream. */
function withinLimit(handling: Observable<unknown>, meter: BodyMeter): Observable<unknown> {
  return new Observable((subscriber) => {
    meter.enforce((error) => {
      // A handler with @Res() may read on after it has returned, where no filter can answer for it.
      if (subscriber.closed) meter.hangUp();
      else subscriber.error(error);
    });
    return subscriber.closed ? undefined : handling.subscribe(subscriber);
  });
}
