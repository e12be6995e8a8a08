import { jest } from '@jest/globals';
import { freePort } from '@keel/testing';
import { IsOptional, IsString } from 'class-validator';
import {
  DbPoolManager,
  DbPoolManagerModule,
  TenantDb,
  tenantFromHeader,
} from 'nest-keel/dbpool-manager';
import { Route, Service } from 'nest-keel/deploy';
import { json, oneServer, refusal, start, stubServer } from './servers.js';

const [SECRET, OTHER] = ['s'.repeat(32), 'o'.repeat(32)];

class Question {
  @IsOptional() @IsString() as?: string;
}

@Service({ name: 'users' })
class Users {
  constructor(
    private readonly manager: DbPoolManager,
    private readonly db: TenantDb,
  ) {}
  @Route('/users/who') who(_question: Question): Promise<any> {
    return Promise.resolve(this.manager.currentTenant() ?? 'nobody');
  }
  @Route('POST /users/who') post(_question: Question): Promise<any> {
    return this.who({});
  }
  @Route('/users/rows') rows(_question: Question): Promise<any> {
    return this.db.query('SELECT 1');
  }
}

@Service({ name: 'shop' })
class Shop {
  constructor(
    private readonly manager: DbPoolManager,
    private readonly users: Users,
  ) {}
  @Route('/who') who({ as }: Question) {
    return this.run(as, () => this.users.who({ as: 'é &?' }));
  }
  @Route('/post') post({ as }: Question) {
    return this.run(as, () => this.users.post({ as: 'é "' }));
  }
  @Route('/rows') rows({ as }: Question) {
    return this.run(as, () => this.users.rows({}));
  }
  private run(as, call) {
    if (as === undefined) return call();
    return as === 'nobody' ? this.manager.withoutTenant(call) : this.manager.runAsTenant(as, call);
  }
}

describe.each(['express', 'fastify'])('the tenant of a service call (%s)', (adapter) => {
  const serve = (server, servers, secret) => {
    const calls = { secret, 'forward-headers': ['x-tenant'] };
    return start({
      adapter,
      yaml: { deployments: { split: { calls, servers } } },
      server: `split.${server}`,
      services: [Users, Shop],
      app: { imports: [DbPoolManagerModule.forRoot({ tenantFrom: tenantFromHeader('x-tenant') })] },
    });
  };
  const serversAt = (url, addr = ':1') => ({
    front: { addr: '127.0.0.1:0', 'published-services': ['shop'] },
    back: { addr, 'base-url': url, 'published-services': ['users'] },
  });

  async function split(frontSecret, backSecret) {
    const servers = serversAt('http://127.0.0.1', `127.0.0.1:${await freePort()}`);
    const back = await serve('back', servers, backSecret);
    const front = await serve('front', servers, frontSecret);
    return { back, front, ask: (path) => front.http.get(path).set('x-tenant', 'a') };
  }

  const answers = async (ask) => {
    const paths = ['/who', '/who?as=b', '/post?as=b', '/who?as=zo%C3%AB', '/who?as=nobody'];
    return Promise.all(paths.map(async (path) => (await ask(path).expect(200)).text));
  };
  const AS_A_MONOLITH = ['a', 'b', 'b', 'zoë', 'nobody'];

  it("is the caller's in a monolith", async () => {
    const only = { addr: '127.0.0.1:0', 'published-services': ['shop', 'users'] };
    const { http } = await serve('only', { only }, undefined);
    expect(await answers((path) => http.get(path).set('x-tenant', 'a'))).toEqual(AS_A_MONOLITH);
  });

  it.each([
    ['one secret', SECRET, SECRET],
    ['a secret on its way in', SECRET, [OTHER, SECRET]],
    ['a secret on its way out', [OTHER, SECRET], [SECRET, OTHER]],
  ])('is the same across servers with %s', async (_, frontSecret, backSecret) => {
    expect(await answers((await split(frontSecret, backSecret)).ask)).toEqual(AS_A_MONOLITH);
  });

  it.each([
    ['no secret', undefined, undefined],
    ['a secret at the caller alone', SECRET, undefined],
    ['a secret at the receiver alone', undefined, SECRET],
    ['two secrets', SECRET, OTHER],
  ])('with %s, is never adopted, and no other is used in its place', async (_, ...secrets) => {
    const { ask, front } = await split(...secrets);
    expect(await answers(ask)).toEqual(['a', 'nobody', 'nobody', 'nobody', 'nobody']);
    await front.http.get('/who?as=b').expect(200, 'nobody');
    const { body } = await ask('/rows?as=b').expect(403);
    expect(body.message).toContain('calls.secret');
  });

  describe('when a recorded call is sent again', () => {
    let back, record;
    beforeAll(async () => {
      ({ back } = await split(SECRET, SECRET));
      const stub = await stubServer((_request, response) =>
        response
          .writeHead(200, { 'content-type': 'application/vnd.keel.v1+json' })
          .end('{"result":null}'),
      );
      const { app } = await serve('front', serversAt(stub.url), SECRET);
      record = async (method = 'who') => {
        await app.get(DbPoolManager).runAsTenant('b', () => app.get(Users)[method]({ as: 'x' }));
        const { url, headers } = stub.requests.at(-1);
        const named = Object.entries(headers).filter(([name]) => name.startsWith('keel-'));
        return { url, headers: Object.fromEntries(named) };
      };
    });
    const send = async ({ url, headers }) => (await back.http.get(url).set(headers)).text;
    afterEach(() => jest.restoreAllMocks());

    it('is believed once, and the call does not show the secret', async () => {
      const call = await record();
      expect(JSON.stringify(call)).not.toContain(SECRET);
      expect([await send(call), await send(call)]).toEqual(['b', 'nobody']);
    });

    it.each([
      ['tenant', (call) => (call.headers['keel-tenant'] = 'c')],
      ['query', (call) => (call.url = call.url.replace('as=x', 'as=y'))],
      ['proof', (call) => (call.headers['keel-proof'] = 'v1.nonsense')],
      ['time', () => jest.spyOn(Date, 'now').mockReturnValue(new Date().getTime() + 61_000)],
    ])('is not believed with another %s', async (_, change) => {
      const call = await record();
      change(call);
      expect(await send(call)).toBe('nobody');
    });

    it('is not believed with another body', async () => {
      const post = async (body) => {
        const { url, headers } = await record('post');
        return (await back.http.post(url).set(headers).send(body)).text;
      };
      expect([await post({ as: 'x' }), await post({ as: 'y' })]).toEqual(['b', 'nobody']);
    });
  });
});

describe('calls.secret', () => {
  const withSecret = (secret) => {
    const yaml: any = oneServer({});
    yaml.deployments.only.calls = { secret };
    return yaml;
  };

  it.each([['hunter2'], [[SECRET, 'hunter2']]])('is refused when short, unshown: %j', (secret) => {
    const { message } = refusal({ yaml: withSecret(secret) });
    expect(message).toMatch(/calls\.secret.*32/s);
    expect(message).not.toContain('hunter2');
  });

  it('is never sent to a service outside the deployment', async () => {
    const stub = await stubServer((_request, response) => json(response, 'stub'));
    const yaml = withSecret(SECRET);
    yaml.deployments.only.servers.api['published-services'] = ['shop'];
    yaml['external-service-definitions'] = { users: { url: stub.url } };
    const app = { imports: [DbPoolManagerModule.forRoot()] };
    const { http } = await start({ yaml, services: [Users, Shop], app });
    await http.get('/who?as=b').expect(200, 'stub');
    const names = Object.keys(stub.requests[0].headers);
    expect(names.filter((name) => /^keel-(tenant|proof)/.test(name))).toEqual([]);
  });
});
