import { nodeResponse } from '@keel/platform';
import type { TransactionScope } from '@keel/postgres';
import {
  Inject,
  Injectable,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { from, lastValueFrom, type Observable } from 'rxjs';
import { holdReply } from './held-reply.js';
import { TransactionalMethods, type Declaration } from './transactional-methods.js';

export const DECLARATION = Symbol('nest-keel:transactional');

const FIRST_ERROR_STATUS = 400;
const BODY_HEADERS = ['content-type', 'content-length', 'content-disposition', 'etag', 'location'];

/** Puts a handler's transaction around its pipes too, and ends it before the reply leaves. */
@Injectable()
export class TransactionInterceptor implements NestInterceptor {
  private readonly declarations = new WeakMap<object, Declaration>();

  constructor(@Inject(TransactionalMethods) private readonly methods: TransactionalMethods) {}

  intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
    const declaration = this.declarationOf(execution.getHandler());
    const running = this.methods.run(declaration, (scope) => {
      scope.awaitedHandler = declaration;
      const handle = (): Promise<unknown> =>
        lastValueFrom(next.handle(), { defaultValue: undefined });
      return execution.getType() === 'http' ? reply(execution, scope, handle) : handle();
    });
    return from(running);
  }

  private declarationOf(handler: object): Declaration {
    let declaration = this.declarations.get(handler);
    if (!declaration) {
      declaration = Reflect.getMetadata(DECLARATION, handler) as Declaration;
      this.declarations.set(handler, declaration);
    }
    return declaration;
  }
}

async function reply(
  execution: ExecutionContext,
  scope: TransactionScope,
  handle: () => Promise<unknown>,
): Promise<unknown> {
  const adapterReply = execution.switchToHttp().getResponse<{ removeHeader(name: string): void }>();
  const response = nodeResponse(adapterReply);
  const end = (status: number): Promise<void> =>
    status >= FIRST_ERROR_STATUS ? scope.rollback() : scope.commit();
  const held = holdReply(response, end);
  try {
    const result = await Promise.race([handle(), held.failed]);
    await end(response.statusCode);
    return result;
  } catch (error) {
    // They describe a reply that was dropped, and would spoil the error's.
    if (held.wasDropped()) for (const name of BODY_HEADERS) adapterReply.removeHeader(name);
    throw error;
  } finally {
    held.stop();
  }
}
