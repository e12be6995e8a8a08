import { InputSchema } from '@keel/api';
import { describeOnAdapters, type TestApp } from '@keel/testing';
import { Controller, Get, Patch, Post, Put, ValidationPipe } from '@nestjs/common';
import {
  ApiProperty,
  DocumentBuilder,
  PartialType,
  PickType,
  SwaggerModule,
} from '@nestjs/swagger';
import { Expose, plainToInstance, Transform, Type } from 'class-transformer';
import {
  IsBoolean,
  IsDateString,
  IsEmail,
  IsEnum,
  IsInt,
  IsNumberString,
  IsObject,
  IsOptional,
  IsString,
  Min,
  ValidateBy,
  ValidateNested,
} from 'class-validator';
import { FromBody, FromHeader, FromPath, FromQuery, Input } from 'nest-keel/api';
import {
  DateOnly,
  Decimal,
  IsDateOnly,
  IsDecimalValue,
  IsNamedEnum,
  namedEnum,
} from 'nest-keel/custom-types';

const Priority = namedEnum({ low: 1, high: 3 });
enum Level {
  One = 1,
  Two,
}

class Item {
  @IsInt() @Min(1) quantity!: number;
  @IsOptional() @IsNamedEnum(Priority) priority?: number;
}

class Update {
  @FromPath() @IsInt() id!: number;
  @FromHeader('X-Tenant') @IsOptional() @IsString() tenant?: string;
  @FromQuery('dry_run') dryRun = false;
  @ApiProperty() @IsEmail() email!: string;
  @IsOptional() @IsInt() age?: number;
  @IsOptional() @IsDecimalValue() price?: Decimal;
  @IsOptional() when?: Date;
  @IsOptional() @ValidateNested() @Type(() => Item) first?: Item;
  @IsOptional() @ValidateNested() @Type(() => Item) items?: Item[];
  role?: string;
}

class Search {
  @FromQuery() @IsInt() @Min(1) page = 1;
  @FromQuery() @IsOptional() @IsBoolean() active?: boolean | null;
  @FromQuery() @IsOptional() @Type(() => Boolean) typed?: boolean;
  @FromQuery() @IsOptional() @Type(() => Number) limit?: number;
  @FromQuery() @IsOptional() q?: string;
  @FromQuery() @IsOptional() @IsInt({ each: true }) ids?: number[];
  @FromQuery() @IsOptional() @Transform(({ value }) => value.split(',')) tags?: string[];
  @FromQuery() @IsOptional() since?: Date;
  @FromQuery() @IsOptional() big?: bigint;
  @FromQuery() @IsOptional() @IsEnum(Level) level?: Level;
  @FromQuery() @IsOptional() @IsDateOnly() days?: DateOnly[];
  @FromQuery() @IsOptional() @IsNamedEnum(Priority) priority?: number;
  @FromQuery() @IsOptional() @IsDateString() born?: Date;
  @FromQuery() @IsOptional() @IsNumberString() count?: number;
  @FromHeader('x-flags') @IsOptional() flags?: string[];
}

class Required {
  @FromQuery('page_size') @IsInt() size!: number;
}

class Whole {
  @FromPath('id') key!: string;
  @FromBody() @IsObject() data!: Record<string, unknown>;
}

class Bulk {
  @FromBody() @ValidateNested({ each: true }) @Type(() => Item) items!: Item[];
}

class Rename {
  @FromPath() id!: number;
  @FromBody() @IsString() name!: string;
}

class Marked {
  @FromBody() @IsDateOnly() due!: DateOnly;
  @FromBody() @IsString({ each: true }) tags!: string[];
  @FromBody() @ValidateNested() @Type(() => Item) item!: Item;
}

class Tags extends PickType(Marked, ['tags']) {}

class Aliased {
  @FromHeader('x-user') @Expose({ name: 'user_id' }) user?: string;
  @Expose({ name: 'first_name' })
  @ValidateBy(
    {
      name: 'isFree',
      validator: { validate: (name: string) => Promise.resolve(name !== 'taken') },
    },
    { message: 'in use', context: { code: 'TAKEN' } },
  )
  firstName!: string;
}

class Untyped {
  @ValidateNested() item!: Item;
}

class Changes extends PartialType(Update) {}

let received: any;
const keep = (dto: object) => void (received = dto);

@Controller()
class Routes {
  @Put('users/:id') update(@Input() dto: Update) {
    keep(dto);
  }
  @Patch('users/:id') patch(@Input() dto: Changes) {
    keep(dto);
  }
  @Get('search') search(@Input() dto: Search) {
    keep(dto);
  }
  @Get('required') required(@Input(Required) dto: object) {
    keep(dto);
  }
  @Post('whole/:id') whole(@Input() dto: Whole) {
    keep(dto);
  }
  @Post('bulk') bulk(@Input() dto: Bulk) {
    keep(dto);
  }
  @Post('rename/:id') rename(@Input() dto: Rename) {
    keep(dto);
  }
  @Post('marked') marked(@Input() dto: Marked) {
    keep(dto);
  }
  @Post('tags') tags(@Input() dto: Tags) {
    keep(dto);
  }
  @Post('aliased') aliased(@Input() dto: Aliased) {
    keep(dto);
  }
  @Post('untyped') untyped(@Input() dto: Untyped) {
    keep(dto);
  }
}

const email = 'a@example.com';
const codes = (body: any) => body.fields.map(({ field, code }: any) => `${field} ${code}`);

describeOnAdapters('@Input()', ({ start }) => {
  let app: TestApp;
  beforeAll(async () => {
    const pipe = new ValidationPipe({ transform: true, whitelist: true });
    app = await start({ controllers: [Routes], setup: (nest) => nest.useGlobalPipes(pipe) });
  });

  it('fills one DTO from the path, query, headers and body', async () => {
    await app.http
      .put('/users/7?dry_run=true')
      .set('x-tenant', 'acme')
      .send({
        email,
        price: 1.5,
        when: '2024-03-15T10:00',
        items: [{ quantity: 2, priority: 'high' }],
      })
      .expect(200);
    expect(received).toBeInstanceOf(Update);
    expect(received.items[0]).toBeInstanceOf(Item);
    expect(received).toEqual({
      id: 7,
      tenant: 'acme',
      dryRun: true,
      email,
      price: Decimal.from('1.50'),
      when: new Date('2024-03-15T10:00:00Z'),
      items: [{ quantity: 2, priority: 3 }],
    });
  });

  it.each(['put', 'patch'] as const)(
    'lets no other source set a field, even an absent one (%s)',
    async (method) => {
      await app.http[method]('/users/7?id=8&tenant=evil&age=3')
        .send({ email, id: 9, tenant: 'evil', 'x-tenant': 'evil', dryRun: true, dry_run: true })
        .expect(200);
      expect(received).toEqual({ id: 7, dryRun: false, email });
    },
  );

  it('lets no @Expose() alias reach a header field', async () => {
    await app.http.post('/aliased').send({ user_id: 'evil', first_name: 'Ann' }).expect(201);
    expect(received).toEqual({ firstName: 'Ann' });
  });

  it('drops undeclared fields at every depth', async () => {
    await app.http
      .put('/users/7')
      .send({ email, role: 'admin', x: { constructor: 1 }, first: { quantity: 1, free: true } })
      .expect(200);
    expect(received).toEqual({ id: 7, dryRun: false, email, first: { quantity: 1 } });
  });

  it.each([
    ['', {}],
    ['page=3&active=false&typed=false', { page: 3, active: false, typed: false }],
    ['active=1', { active: true }],
    ['page=&active=&limit=%20&since=&q=', { q: '' }],
    ['q=007', { q: '007' }],
    ['ids=4', { ids: [4] }],
    ['ids[]=4&ids[]=5', { ids: [4, 5] }],
    ['born=2024-03-15&count=7', { born: '2024-03-15', count: '7' }],
    ['ids=4&ids=&ids=5', { ids: [4, 5] }],
    ['tags=a,b', { tags: ['a', 'b'] }],
    ['since=2024-03-15&level=2', { since: new Date('2024-03-15T00:00:00Z'), level: 2 }],
    ['days=20240315&priority=low', { days: [DateOnly.from('2024-03-15')], priority: 1 }],
  ])('converts ?%s', async (query, fields) => {
    await app.http.get(`/search?${query}`).expect(200);
    expect(received).toEqual({ page: 1, ...fields });
  });

  it('reads a bigint, and a list in a header', async () => {
    await app.http.get('/search?big=9007199254740993').set('X-Flags', 'a, b').expect(200);
    expect([typeof received.big, String(received.big), received.flags]).toEqual([
      'bigint',
      '9007199254740993',
      ['a', 'b'],
    ]);
  });

  it.each([
    ['page=abc', 'page INVALID_TYPE'],
    ['page=0x10', 'page INVALID_TYPE'],
    ['page=9007199254740993', 'page INVALID_TYPE'],
    ['page=1&page=2', 'page INVALID_TYPE'],
    ['page=1.5', 'page IS_INT'],
    ['page=0', 'page MIN'],
    ['limit=abc', 'limit INVALID_TYPE'],
    ['active=maybe', 'active INVALID_TYPE'],
    ['q=a&q=b', 'q INVALID_TYPE'],
    ['ids=1&ids=x', 'ids INVALID_TYPE'],
    ['since=2024-02-30', 'since INVALID_TYPE'],
    ['big=1.5', 'big INVALID_TYPE'],
    ['priority=1', 'priority IS_NAMED_ENUM'],
  ])('refuses ?%s', async (query, problem) => {
    const { body } = await app.http.get(`/search?${query}`).expect(400);
    expect(codes(body)).toEqual([problem]);
  });

  it('takes a blank required number for a missing one, under its name in the request', async () => {
    const message = 'page_size is required';
    await app.http.get('/required?page_size=').expect(400, {
      statusCode: 400,
      error: 'Bad Request',
      code: 'VALIDATION_ERROR',
      message: [message],
      fields: [{ field: 'page_size', code: 'REQUIRED', message }],
    });
  });

  it('reports every problem, and converts no JSON string to a number', async () => {
    const { body } = await app.http
      .put('/users/x')
      .send({ age: '3', items: [{ quantity: 1 }, { quantity: 0, priority: 1 }] })
      .expect(400);
    expect(codes(body)).toEqual([
      'id INVALID_TYPE',
      'email REQUIRED',
      'age IS_INT',
      'items.1.quantity MIN',
      'items.1.priority IS_NAMED_ENUM',
    ]);
  });

  it.each([
    [{ email, first: [] }, 'first INVALID_TYPE'],
    [{ email, items: { quantity: 1 } }, 'items INVALID_TYPE'],
    [{ email, items: [[]] }, 'items.0 INVALID_TYPE'],
    [{ email, items: ['x'] }, 'items.0 NESTED_VALIDATION'],
    [[{ email }], 'body INVALID_TYPE'],
    [undefined, 'email REQUIRED'],
  ])('refuses the body %j', async (sent, problem) => {
    const { body } = await app.http.put('/users/7').send(sent).expect(400);
    expect(codes(body)).toEqual([problem]);
  });

  it('refuses a body past its limits, and lists at most 100 problems', async () => {
    const wide = JSON.stringify(
      Object.fromEntries(Array.from({ length: 5001 }, (_, key) => [key, 0])),
    );
    for (const text of [`{"a":${'['.repeat(500)}${']'.repeat(500)}}`, wide]) {
      const { body } = await app.http.put('/users/7').type('json').send(text).expect(400);
      expect(codes(body)).toEqual(['body TOO_COMPLEX']);
    }
    const { body } = await app.http.post('/bulk').send(Array(150).fill({})).expect(400);
    expect(body.fields).toHaveLength(100);
  });

  it('converts the text of a form', async () => {
    await app.http.put('/users/7').type('form').send({ email, age: '30', price: '' }).expect(200);
    expect(received).toEqual({ id: 7, dryRun: false, email, age: 30 });
  });

  it('gives @FromBody() the whole body', async () => {
    await app.http
      .post('/whole/7')
      .send({ key: 'evil', any: { thing: 1 } })
      .expect(201);
    expect(received).toEqual({ key: '7', data: { key: 'evil', any: { thing: 1 } } });
    const { body } = await app.http
      .post('/bulk')
      .send([{ quantity: 1 }, {}])
      .expect(400);
    expect(codes(body)).toEqual(['1.quantity REQUIRED']);
  });

  it.each([
    ['/rename/7', { id: 7, name: 'Ann' }],
    ['/marked', { due: DateOnly.from('2024-03-15'), tags: ['a'], item: { quantity: 1 } }],
    ['/tags', { tags: ['a'] }],
  ])('gives @FromBody() its field, on a single value or one of several (%s)', async (path, dto) => {
    await app.http
      .post(path)
      .send({ id: 8, name: 'Ann', due: '20240315', tags: ['a'], item: { quantity: 1 } })
      .expect(201);
    expect(received).toEqual(dto);
  });

  it("waits for an asynchronous rule, and takes its context's code", async () => {
    const { body } = await app.http.post('/aliased').send({ first_name: 'taken' }).expect(400);
    expect(body.fields).toEqual([{ field: 'firstName', code: 'TAKEN', message: 'in use' }]);
  });

  it('fails rather than pass a nested object that it cannot check', async () => {
    await app.http
      .post('/untyped')
      .send({ item: { quantity: 0 } })
      .expect(500);
    expect(app.logger.messages('error').join()).toContain('Add @Type(() => TheClass)');
  });

  it('describes each field to @nestjs/swagger in its own place', () => {
    const { paths, components } = SwaggerModule.createDocument(
      app.app,
      new DocumentBuilder().build(),
    );
    const { parameters, requestBody } = paths['/users/{id}']!.put! as any;
    expect(parameters).toEqual([
      { in: 'path', name: 'id', required: true, schema: { type: 'number' } },
      { in: 'header', name: 'x-tenant', required: false, schema: { type: 'string' } },
      { in: 'query', name: 'dry_run', required: false, schema: { type: 'boolean' } },
    ]);
    expect(requestBody.content['application/json'].schema).toEqual({
      $ref: '#/components/schemas/UpdateBody',
    });
    const model = components!.schemas!.UpdateBody as any;
    expect([Object.keys(model.properties), model.required]).toEqual([
      ['email', 'price'],
      ['email'],
    ]);
    const schemas = Object.fromEntries(
      paths['/search']!.get!.parameters!.map((it: any) => [it.name, it.schema]),
    );
    expect(schemas).toMatchObject({
      ids: { type: 'array', items: { type: 'number' } },
      days: { type: 'array', items: { type: 'string', format: 'date' } },
      priority: { type: 'string', enum: ['low', 'high'] },
    });
  });
});

describe('a wrong declaration', () => {
  it('is refused for a DTO that is gone at run time', () => {
    expect(() => {
      class Wrong {
        find(@Input() dto: { id: string }) {
          return dto;
        }
      }
      return Wrong;
    }).toThrow('@Input() in Wrong.find needs a class');
  });

  it('is refused for two sources', () => {
    class Twice {
      @FromPath() @FromQuery() id!: string;
    }
    expect(() => new InputSchema(Twice, plainToInstance)).toThrow('Twice.id has two sources');
  });
});

describe('InputSchema, for calls between services', () => {
  const schema = new InputSchema(Update, plainToInstance);

  it('copies and validates values as code holds them', async () => {
    const values = {
      id: 7,
      email,
      price: Decimal.from(5, 0),
      when: new Date(1),
      items: [{ quantity: 1, priority: Priority.high }],
    };
    const call = (body: object) => schema.bind({ params: { id: '7' }, body }, { typed: true });
    const dto = await call({ ...values, role: 'admin' });
    expect(dto).toEqual({ ...values, dryRun: false });
    expect(dto.when).not.toBe(values.when);
    expect(dto.items![0]).not.toBe(values.items[0]);
    await expect(call({ ...values, first: { quantity: 1, priority: 2 } })).rejects.toMatchObject({
      response: { fields: [{ field: 'first.priority' }] },
    });
  });

  it("takes an enum's integer in a body only when told to", async () => {
    const request = { params: { id: '7' }, body: { email, first: { quantity: 1, priority: 3 } } };
    expect((await schema.bind(request, { typed: true })).first!.priority).toBe(3);
    await expect(schema.bind(request)).rejects.toMatchObject({ status: 400 });
  });

  it('names sources, and writes values as text', () => {
    const { fields } = new InputSchema(Item, plainToInstance, () => 'query');
    expect(fields.map((field) => [field.name, field.source, field.toText(3)])).toEqual([
      ['quantity', 'query', '3'],
      ['priority', 'query', 'high'],
    ]);
  });
});
