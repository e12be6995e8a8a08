import {
  ConflictException,
  HttpException,
  NotFoundException,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { Exclude, Type } from 'class-transformer';
import {
  Allow,
  IsBoolean,
  IsDate,
  IsInt,
  IsOptional,
  IsString,
  Min,
  ValidateNested,
} from 'class-validator';
import {
  ApiError,
  created,
  FromBody,
  FromHeader,
  FromPath,
  FromQuery,
  Input,
  noContent,
  ok,
  page,
} from 'nest-keel/api';
import {
  DateOnly,
  DateTime,
  Decimal,
  IsDateOnly,
  IsDateTime,
  IsDecimalValue,
  IsNamedEnum,
  namedEnum,
} from 'nest-keel/custom-types';
import { RemoteCallError, Route, Service } from 'nest-keel/deploy';

export const Tier = namedEnum({ basic: 1, gold: 3 });

class Account {
  @IsNamedEnum(Tier) tier: number = Tier.gold;
  @IsDecimalValue() balance = Decimal.from('199.90');
  @IsDateTime() seenAt = DateTime.from('2024-03-15T14:30:45.123456Z');
  openedAt = new Date(1_700_000_000_123);
  @Exclude() passwordHash = 'not-for-callers';
}

class ById {
  @IsString() id!: string;
}

class Filter {
  @IsInt() @Min(1) page: number = 1;
  @IsOptional() @FromQuery('only_open') @IsBoolean() onlyOpen?: boolean;
  @IsOptional() @IsString({ each: true }) tags?: string[];
  @IsOptional() @IsDate() since?: Date;
  @IsOptional() @IsDateOnly() day?: DateOnly;
  @IsOptional() @IsDateTime() before?: DateTime;
  @IsOptional() @IsDecimalValue() least?: Decimal;
  @IsOptional() @IsNamedEnum(Tier) tier?: number;
  @IsOptional() @FromHeader('x-region') @IsString() region?: string;
  @IsOptional() @FromHeader('x-flags') @IsString({ each: true }) flags?: string[];
}

class Credit {
  @IsDecimalValue() amount!: Decimal;
  @IsNamedEnum(Tier) tier!: number;
  @IsDateOnly() until!: DateOnly;
}

class Change {
  @FromPath('id') @IsInt() accountId!: number;
  @FromQuery('dry_run') @IsBoolean() dryRun: boolean = false;
  @IsOptional() @FromHeader('if-match') @IsString() version?: string;
  @ValidateNested() @Type(() => Credit) credits!: Credit[];
}

class Patch {
  @IsString() id!: string;
  @FromBody() @Allow() fields!: Record<string, unknown>;
}

class Anything {
  @Allow() value?: unknown;
}

class Choice {
  @IsString() kind!: string;
}

export class Suspended extends ConflictException {
  constructor(readonly until: Date) {
    super({ reason: 'suspended', until });
  }
}

class Unlisted extends NotFoundException {}

class Closed {
  canActivate(): boolean {
    throw new UnauthorizedException('No entry.');
  }
}

export const RESULTS = {
  undefined: () => undefined,
  null: () => null,
  text: () => 'plain "text" ⚓',
  Map: () => new Map<unknown, unknown>([[1n, new Date(5)]]),
  Set: () => new Set(['a', Decimal.from('0.10')]),
  'with reserved keys': () => JSON.parse('{"__proto__":{"admin":true},"constructor":1}'),
  instance: () => new Account(),
  ok: () => ok({ at: new Date(0) }, 'Done.'),
  created: () => created(new Account()),
  page: () => page([new Date(1), new Date(2)], { page: 2, pageSize: 2, total: 5 }),
  noContent: () => noContent(),
};

export const FAILURES = {
  'built-in': () => new NotFoundException('No such account.'),
  bare: () => new HttpException('Too short and stout.', 418),
  ApiError: () => new ApiError(422, 'OVER_LIMIT', 'Over the limit.', { limit: 10n }),
  listed: () => new Suspended(new Date(1000)),
  unlisted: () => new Unlisted('Gone.'),
  RemoteCallError: () => new RemoteCallError('ledger-service', 'post', 'timeout'),
  unexpected: () => new TypeError('Callers must not see this.'),
};

/** The inputs that the methods were given. */
export const received: unknown[] = [];

function answer(input, result): Promise<unknown> {
  received.push(input);
  return Promise.resolve(result);
}

@Service({ name: 'account-service', prefix: '/bank', resource: 'accounts' })
export class AccountService {
  list(@Input() input: Filter) {
    return answer(input, []);
  }

  getById(@Input() input: ById) {
    return answer(input, input.id);
  }

  create(@Input() input: Anything) {
    return answer(input, input.value);
  }

  update(@Input() input: Change) {
    return answer(input, input.credits);
  }

  patch(@Input() input: Patch) {
    return answer(input, true);
  }

  delete(@Input() input: ById) {
    return answer(input, undefined);
  }

  @Route(undefined, { status: 204 })
  closeBooks() {
    return answer(undefined, 'closed');
  }

  @Route('/results/{kind}')
  result(input: Choice) {
    return answer(input, RESULTS[input.kind]());
  }

  @Route()
  async fail(input: Choice) {
    throw await answer(input, FAILURES[input.kind]());
  }

  @Route()
  @UseGuards(Closed)
  guarded() {
    return answer(undefined, 'let in');
  }
}
