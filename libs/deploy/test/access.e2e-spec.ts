import { describeOnAdapters, freePort } from '@keel/testing';
import {
  Catch,
  ClassSerializerInterceptor,
  ConflictException,
  HttpCode,
  UseFilters,
  UseInterceptors,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { RouteSchema } from '@nestjs/platform-fastify';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { IsString } from 'class-validator';
import { ApiModule, FromHeader } from 'nest-keel/api';
import { Decimal, IsDecimalValue } from 'nest-keel/custom-types';
import { Route, Service } from 'nest-keel/deploy';
import { failureOf, oneServer, refusal, start } from './servers.js';

const TYPED = { accept: 'application/vnd.keel.v1+json' };
const secret = 's'.repeat(32);
const object = (properties) => ({ type: 'object', properties });
const shown = object({
  name: { type: 'string' },
  since: { type: 'string' },
  pets: { type: 'array', items: object({ name: { type: 'string' } }) },
});
const person = () => ({
  name: 'Kim',
  since: new Date(0),
  hash: 'HIDDEN',
  pets: new Set([{ name: 'Rex', hash: 'HIDDEN' }]),
});

class Taken extends ConflictException {
  readonly by = 'HIDDEN';
}

@Catch(ConflictException)
class Masking {
  constructor(private readonly host: HttpAdapterHost) {}
  catch(_error, host) {
    this.host.httpAdapter.reply(host.getArgByIndex(1), { masked: true }, 409);
  }
}

class Price {
  @IsDecimalValue({ scale: 2 }) amount = Decimal.from('1.23456', 5);
  @IsDecimalValue({ scale: 2, json: 'number' }) tax = Decimal.from('0.25');
}

class Account {
  @FromHeader('x-account') @IsString() account!: string;
}

@Service({ name: 'staff' })
class Staff {
  @Route('/me') @RouteSchema({ response: { 200: shown } }) me(): any {
    return person();
  }
  @Route('/typed')
  @RouteSchema({ response: { '2xx': { content: { 'application/json': { schema: shown } } } } })
  byType() {
    return person();
  }
  @Route('/wrapped') @RouteSchema({ response: { 200: object({ data: shown }) } }) wrapped() {
    return person();
  }
  @Route('/hooked') hooked() {
    return { name: 'Kim', note: 'HIDDEN' };
  }
  @Route('/boxed') boxed(): any {
    return { box: 'me', since: new Date(0) };
  }
  @Route('/set') set() {
    return { toJSON: () => ({ tags: new Set(['HIDDEN']) }) };
  }
  @Route('/price') @UseInterceptors(ClassSerializerInterceptor) price() {
    return new Price();
  }
  @Route('/empty') @HttpCode(204) empty() {
    return 'HIDDEN';
  }
  @Route('/taken') @UseFilters(Masking) taken(): any {
    throw new Taken('HIDDEN');
  }
}

@Service({ name: 'ledger' })
class Ledger {
  @Route('POST /reindex', { internal: true }) reindex() {
    return Promise.resolve('done');
  }
  @Route('POST /close', { internal: true }) close({ account }: Account) {
    return Promise.resolve(account);
  }
  @Route('/total') total() {
    return 7;
  }
}

function hide(app) {
  const instance = app.getHttpAdapter().getInstance();
  const reshaped = (body) => {
    if (body.box) return { payload: body };
    return body.note ? { ...body, note: undefined } : body;
  };
  if (instance.addHook) {
    instance.addHook('preSerialization', (_request, _reply, body) =>
      Promise.resolve(reshaped(body)),
    );
    return;
  }
  app.set('json replacer', (key, value) => (key === 'hash' ? undefined : value));
  app.use((_request, response, next) => {
    const json = response.json.bind(response);
    response.json = (body) => json(reshaped(body));
    next();
  });
}

describeOnAdapters('who sees what', ({ name: adapter }) => {
  const services = [Staff, Ledger];
  const alone = (rest = {}) =>
    start({
      adapter,
      services,
      errors: [Taken],
      yaml: oneServer({ 'published-services': ['staff', 'ledger'] }),
      run: { setup: hide },
      ...rest,
    });

  async function split(published, calls, callersCalls = calls) {
    const back = {
      addr: `127.0.0.1:${await freePort()}`,
      'base-url': 'http://127.0.0.1',
      'published-services': published,
    };
    const server = (name, own) =>
      start({
        adapter,
        services,
        errors: [Taken],
        server: name,
        run: { setup: hide },
        yaml: {
          deployments: { d: { calls: own, servers: { back, front: { addr: '127.0.0.1:0' } } } },
        },
      });
    const callee = await server('back', calls);
    const warnings = callee.logger.messages('warn');
    return { callee, warnings, caller: (await server('front', callersCalls)).app };
  }

  it('shows an outside client no more in the typed form than in the plain one', async () => {
    const { http } = await alone();

    for (const method of ['me', 'byType', 'hooked', 'set', 'empty', 'taken']) {
      const path = method === 'byType' ? '/typed' : `/${method}`;
      for (const headers of [{}, TYPED, { ...TYPED, 'keel-method': `staff.${method}` }]) {
        const { status, text } = await http.get(path).set(headers);
        expect([path, status < 300 || status === 409, text.includes('HIDDEN')]).toEqual([
          path,
          true,
          false,
        ]);
      }
    }
    expect(JSON.parse((await http.get('/me').set(TYPED)).text).result).toEqual({
      name: 'Kim',
      since: { $keel: 'Date', value: '0' },
      pets: { $keel: 'Set', value: [{ name: 'Rex' }] },
    });
  });

  it('shows it no digits that the plain form rounds off', async () => {
    const { text } = await (await alone()).http.get('/price').set(TYPED);

    expect(JSON.parse(text).result).toEqual({
      amount: { $keel: 'Decimal', value: '1.23' },
      tax: { $keel: 'Decimal', value: '0.25' },
    });
  });

  it('judges that by the reply in its envelope', async () => {
    const { http } = await alone({ app: { imports: [ApiModule.forRoot()] } });
    const { text } = await http.get('/wrapped').set(TYPED);

    expect(JSON.parse(text).result).toMatchObject({ name: 'Kim' });
    expect(text).not.toContain('HIDDEN');
  });

  it('gives a proved server the whole result and the exception, and one that only claims to be none', async () => {
    const { callee, caller, warnings } = await split(['staff'], { secret });

    expect(await caller.get(Staff).me()).toEqual(person());
    expect(await failureOf(caller.get(Staff).taken())).toMatchObject({
      constructor: Taken,
      by: 'HIDDEN',
    });
    await callee.http
      .get('/taken')
      .set({ ...TYPED, 'keel-method': 'staff.taken' })
      .expect(409, { masked: true });
    expect(warnings).toEqual([]);
  });

  it('keeps hidden fields from a server that has no secret to prove itself by, and warns', async () => {
    const { caller, warnings } = await split(['staff'], {});

    expect(await caller.get(Staff).me()).toEqual({
      name: 'Kim',
      since: new Date(0),
      pets: new Set([{ name: 'Rex' }]),
    });
    expect(await caller.get(Staff).boxed()).toEqual({ box: 'me', since: new Date(0) });
    expect(await failureOf(caller.get(Staff).taken())).toBeInstanceOf(Taken);
    expect(warnings).toEqual([expect.stringContaining('calls-without-secret')]);
  });

  describe('an internal route', () => {
    it('answers a server of the deployment, and is to others as if it were not there', async () => {
      const { callee, caller } = await split(
        ['ledger'],
        { secret: ['n'.repeat(32), secret] },
        { secret },
      );
      const seen: any[] = [];
      callee.app.getHttpServer().on('request', ({ headers }) => seen.push(headers));

      expect(await caller.get(Ledger).reindex()).toBe('done');
      const { 'keel-proof': proof, 'keel-method': method } = seen[0];
      expect(JSON.stringify(seen)).not.toContain(secret);
      for (const headers of [
        {},
        { 'keel-method': method },
        { 'keel-method': method, 'keel-proof': proof },
      ]) {
        const { body } = await callee.http.post('/reindex').set(headers).expect(404);
        expect(body.message).toBe('Cannot POST /reindex');
      }
      const { paths } = SwaggerModule.createDocument(callee.app, new DocumentBuilder().build());
      expect(Object.keys(paths)).toEqual(['/total']);
    });

    it('is a 404 to a call whose header was changed on the way', async () => {
      const { callee, caller } = await split(['ledger'], { secret });
      const close = () => caller.get(Ledger).close({ account: 'café' });

      expect(await close()).toBe('café');
      callee.app
        .getHttpServer()
        .prependListener('request', ({ headers }) => (headers['x-account'] = 'other'));
      expect((await failureOf(close())).getStatus()).toBe(404);
    });

    it('is a 404 to a server with another secret', async () => {
      const { caller } = await split(['ledger'], { secret }, { secret: 'o'.repeat(32) });

      expect((await failureOf(caller.get(Ledger).reindex())).getStatus()).toBe(404);
    });

    it('needs no secret in one process, where YAML can make any route one', async () => {
      const routers = {
        'router-definitions': { ledger: { custom: [{ name: 'total', internal: true }] } },
      };
      const { app, http } = await alone({
        yaml: oneServer({ 'published-service': 'ledger' }, routers),
      });

      expect(await app.get(Ledger).reindex()).toBe('done');
      await http.post('/reindex').set('keel-method', 'ledger.reindex').expect(404);
      await http.get('/total').expect(404);
    });

    it('is refused between servers that have no secret', () => {
      const servers = { a: { addr: ':0', 'published-services': ['ledger'] }, b: { addr: ':0' } };

      expect(
        refusal({ services, server: 'a', yaml: { deployments: { d: { servers } } } }).message,
      ).toContain('ledger.reindex is internal');
    });
  });
});
