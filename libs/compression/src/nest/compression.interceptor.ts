import { nodeRequest, nodeResponse } from '@keel/platform';
import {
  Inject,
  Injectable,
  Optional,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import type { Observable } from 'rxjs';
import { CompressionEngine } from './compression.engine.js';

/**
 * Applies a route's own compression settings, or else the module's. Under `scope: 'decorated'`,
 * `@UseInterceptors(CompressionInterceptor)` turns compression on.
 */
@Injectable()
export class CompressionInterceptor implements NestInterceptor {
  private readonly engine: CompressionEngine;

  constructor(@Optional() @Inject(CompressionEngine) engine?: CompressionEngine) {
    if (!engine) {
      throw new Error(
        '@Compress(), @NoCompress() and CompressionInterceptor need CompressionModule. ' +
          "Add CompressionModule.forRoot() to the app's imports, and give Nest the " +
          "interceptor's class, not an instance.",
      );
    }
    this.engine = engine;
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (context.getType() === 'http') {
      const http = context.switchToHttp();
      this.engine.attachToRoute(
        nodeRequest(http.getRequest()),
        nodeResponse(http.getResponse()),
        context.getClass(),
        context.getHandler(),
      );
    }
    return next.handle();
  }
}
