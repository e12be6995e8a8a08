import { DbError } from '@keel/db-errors';
import { isThenable } from '@keel/promises';
import {
  Injectable,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { Observable } from 'rxjs';
import { AmbientContext, type Ambient } from '../ambient-context.js';
import { tendStream } from './streamed-reply.js';
import { TenancyHost } from './tenancy-host.js';

/** Makes the request's tenant current. As an interceptor, it runs after every guard. */
@Injectable()
export class TenantInterceptor implements NestInterceptor {
  constructor(
    private readonly context: AmbientContext,
    private readonly host: TenancyHost,
  ) {}

  intercept(
    execution: ExecutionContext,
    next: CallHandler,
  ): Observable<unknown> | Promise<Observable<unknown>> {
    const { tenantFrom } = this.host;
    const request = tenantFrom && requestOf(execution);
    if (!request) return this.serve(this.context.current, execution, next);
    const found = tenantFrom(request);
    if (!isThenable(found)) return this.serve(ambientOf(found), execution, next);
    return Promise.resolve(found).then((id) => this.serve(ambientOf(id), execution, next));
  }

  private serve(
    ambient: Ambient,
    execution: ExecutionContext,
    next: CallHandler,
  ): Observable<unknown> {
    const { context, host } = this;
    return new Observable((subscriber) => {
      host.workStarted();
      subscriber.add(() => host.workEnded());
      return context.run(ambient, () =>
        next.handle().subscribe({
          next: (value) => {
            tendStream(value, execution);
            subscriber.next(value);
          },
          error: (error: unknown) => subscriber.error(error),
          complete: () => subscriber.complete(),
        }),
      );
    });
  }
}

function requestOf(execution: ExecutionContext): object | undefined {
  const type = execution.getType<string>();
  if (type === 'http') return execution.getArgByIndex<object>(0);
  if (type === 'graphql') return execution.getArgByIndex<{ req?: object } | undefined>(2)?.req;
  return undefined;
}

function ambientOf(id: unknown): Ambient {
  if (typeof id === 'string' || typeof id === 'number' || id === undefined || id === null) {
    const tenant = String(id ?? '');
    return { tenant: tenant === '' ? undefined : tenant, isFromRequest: true, scope: undefined };
  }
  throw new DbError(
    'invalid-argument',
    `tenantFrom must give text or undefined, not ${typeof id}.`,
  );
}
