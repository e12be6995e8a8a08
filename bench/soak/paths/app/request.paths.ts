import { CACHE_MANAGER, CacheInterceptor, CacheKey } from '@nestjs/cache-manager';
import {
  Catch,
  Controller,
  Get,
  Inject,
  Injectable,
  Query,
  Req,
  Sse,
  UseFilters,
  UseGuards,
  UseInterceptors,
  type ArgumentsHost,
  type CanActivate,
  type ExceptionFilter,
  type ExecutionContext,
  type MessageEvent,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import type { Cache } from 'cache-manager';
import { DbPoolManager, type TenantCache } from 'nest-keel/dbpool-manager';
import { Strategy } from 'passport-custom';
import { mergeMap, Subject, take, type Observable } from 'rxjs';
import { Marks, type Errand } from './marks.js';

interface Request {
  readonly query: Errand;
  user?: { owner: string };
}

@Injectable()
class MarkingGuard implements CanActivate {
  constructor(private readonly marks: Marks) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<Request>();
    request.user = { owner: await this.marks.leave(request.query) };
    return true;
  }
}

@Injectable()
export class MarkingStrategy extends PassportStrategy(Strategy, 'marking') {
  constructor(private readonly marks: Marks) {
    super();
  }

  async validate({ query }: Request): Promise<Request['user']> {
    return { owner: await this.marks.leave(query) };
  }
}

@Catch()
class MarkingFilter implements ExceptionFilter {
  constructor(
    private readonly marks: Marks,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  async catch(_error: unknown, host: ArgumentsHost): Promise<void> {
    const http = host.switchToHttp();
    const owner = await this.marks.leave(http.getRequest<Request>().query);
    this.adapterHost.httpAdapter.reply(http.getResponse(), owner, 200);
  }
}

/** Its key is the same for every tenant. */
@Injectable()
class PathCache extends CacheInterceptor {
  protected override trackBy(): string {
    return 'one key';
  }
}

/** The paths that stay within one HTTP request. */
@Controller()
export class RequestPaths {
  private readonly nudges = new Subject<void>();
  private readonly cache: TenantCache<Cache>;

  constructor(
    private readonly marks: Marks,
    private readonly manager: DbPoolManager,
    @Inject(CACHE_MANAGER) cache: Cache,
  ) {
    this.cache = manager.keyByTenant(cache);
  }

  @Get('guard') @UseGuards(MarkingGuard) guard(@Req() { user }: Request): unknown {
    return user?.owner;
  }

  @Get('passport') @UseGuards(AuthGuard('marking')) passport(@Req() { user }: Request): unknown {
    return user?.owner;
  }

  @Get('filter') @UseFilters(MarkingFilter) filter(): never {
    throw new Error('For the filter.');
  }

  @Get('cache-key') @CacheKey('fixed') @UseInterceptors(CacheInterceptor) cacheKey(
    @Query() errand: Errand,
  ): Promise<string> {
    return this.marks.leave(errand);
  }

  @Get('cache-subclass') @UseInterceptors(PathCache) cacheSubclass(
    @Query() errand: Errand,
  ): Promise<string> {
    return this.marks.leave(errand);
  }

  @Get('cache-view') cacheView(@Query() errand: Errand): Promise<string> {
    return this.cache.wrap('by hand', () => this.marks.leave(errand));
  }

  /** Its one event comes from whichever request nudges next. */
  @Sse('event-stream') eventStream(@Query() errand: Errand): Observable<MessageEvent> {
    setTimeout(() => this.nudges.next(), 20);
    return this.nudges.pipe(
      take(1),
      this.manager.keepTenant(),
      mergeMap(async () => ({ data: await this.marks.leave(errand) })),
    );
  }
}
