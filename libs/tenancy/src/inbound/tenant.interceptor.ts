import { setImmediate } from 'node:timers';
import { unwrapOrmError } from '@keel/db-errors';
import { isThenable } from '@keel/promises';
import {
  Injectable,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { defer, finalize, isObservable, Observable } from 'rxjs';
import { AmbientContext, type Ambient } from '../context/ambient-context.js';
import { enterFor } from '../context/lazy-results.js';
import { TenancyHost } from '../context/tenancy-host.js';
import { arrivalOf } from '../sources/arrival.js';
import { TenantResolver } from '../sources/tenant-resolver.js';
import { GraphqlFields } from './graphql-fields.js';
import { tendStream } from './streamed-reply.js';

/** Makes the tenant of a request or a message current. As an interceptor, it runs after every guard. */
@Injectable()
export class TenantInterceptor implements NestInterceptor {
  constructor(
    private readonly context: AmbientContext,
    private readonly resolver: TenantResolver,
    private readonly fields: GraphqlFields,
    private readonly host: TenancyHost,
  ) {}

  intercept(
    execution: ExecutionContext,
    next: CallHandler,
  ): Observable<unknown> | Promise<Observable<unknown>> {
    if (execution.getType<string>() === 'graphql') this.fields.coverSchemaOf(execution);
    const found = this.resolver.settle(arrivalOf(execution));
    if (!isThenable(found)) return this.serve(found, execution, next);
    return found.then((ambient) => this.serve(ambient, execution, next));
  }

  /** Does the same with no Observable around the result. */
  async around(execution: ExecutionContext, handle: () => Promise<unknown>): Promise<unknown> {
    const found = this.resolver.settle(arrivalOf(execution));
    const ambient = isThenable(found) ? await found : found;
    this.host.workStarted();
    try {
      const result = await (ambient ? enterFor(this.context.entering(ambient), handle) : handle());
      return isObservable(result) ? this.counted(result) : result;
    } catch (error) {
      throw unwrapOrmError(error);
    } finally {
      // By then Nest has subscribed to the result, if it ever will.
      setImmediate(() => this.host.workEnded());
    }
  }

  private counted(result: Observable<unknown>): Observable<unknown> {
    return defer(() => {
      this.host.workStarted();
      return result.pipe(finalize(() => this.host.workEnded()));
    });
  }

  private serve(
    found: Ambient | undefined,
    execution: ExecutionContext,
    next: CallHandler,
  ): Observable<unknown> {
    const { context, host } = this;
    const ambient = found ?? context.current;
    return new Observable((subscriber) => {
      host.workStarted();
      subscriber.add(() => host.workEnded());
      return context.run(ambient, () =>
        next.handle().subscribe({
          next: (value) => {
            context.run(ambient, () => tendStream(value, execution));
            subscriber.next(value);
          },
          error: (error: unknown) => subscriber.error(unwrapOrmError(error)),
          complete: () => subscriber.complete(),
        }),
      );
    });
  }
}
