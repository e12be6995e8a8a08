import { describeOnAdapters, freePort } from '@keel/testing';
import { Controller, Get, NotFoundException } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { IsString } from 'class-validator';
import { Input } from 'nest-keel/api';
import { yamlConfig } from 'nest-keel/config';
import { Route, Service } from 'nest-keel/deploy';
import { NamedMiddlewareModule } from 'nest-keel/middleware';
import { configFile, failureOf, oneServer, refusal, start, stubServer } from './servers.js';

class Id {
  @IsString() id!: string;
}

@Service({ name: 'users', resource: 'users' })
class Users {
  list() {
    return ['ann'];
  }
  getByID(@Input() { id }: Id) {
    return { id };
  }
  @Route('HEAD /users/{id}') exists({ id }: Id): any {
    if (id !== '1') throw new NotFoundException('Nobody has that id.');
    return true;
  }
  @Route('OPTIONS /users') abilities(): any {
    return { may: ['list'] };
  }
  @Route() resetAll() {
    return 'reset';
  }
}

@Controller('own')
class UserController {
  @Get() own() {
    return 'own';
  }
}

const services = [Users];
const published = { 'published-service': 'users' };
const SERVER =
  'deployments: { d: { servers: { s: { addr: "127.0.0.1:0", published-service: users } } } }';

describeOnAdapters('the forms of a route', ({ name: adapter }) => {
  it('serves HEAD, OPTIONS and getByID, and calls them alike in one process and in two', async () => {
    const back = {
      addr: `127.0.0.1:${await freePort()}`,
      'base-url': 'http://127.0.0.1',
      ...published,
    };
    const yaml = { deployments: { d: { servers: { back, front: { addr: '127.0.0.1:0' } } } } };
    const callee = await start({ adapter, services, yaml, server: 'back' });
    const caller = await start({ adapter, services, yaml, server: 'front' });

    await callee.http.head('/users/1').expect(200);
    await callee.http.head('/users/2').expect(404);
    await callee.http.get('/users/2').expect(200, { id: '2' });
    await callee.http.options('/users').expect(200, { may: ['list'] });
    for (const users of [callee.app.get(Users), caller.app.get(Users)]) {
      expect(await users.exists({ id: '1' })).toBeUndefined();
      expect(await failureOf(users.exists({ id: '2' }))).toMatchObject({
        constructor: NotFoundException,
        message: 'Not Found',
      });
      expect(await users.abilities()).toEqual({ may: ['list'] });
    }
  });

  it('has middleware for the whole app, then for one server', async () => {
    const cors = { type: 'cors', params: { allow_origin: 'https://a.example' } };
    const yaml = oneServer(
      { ...published, middleware: 'rate-limit max=1' },
      { middlewares: ['request-id', cors] },
    );
    const { http } = await start({
      adapter,
      services,
      yaml,
      app: { controllers: [UserController] },
    });
    const get = (path) =>
      http
        .get(path)
        .set('origin', 'https://a.example')
        .expect('x-request-id', /./)
        .expect('access-control-allow-origin', 'https://a.example');

    await get('/users').expect(200);
    await get('/own').expect(429);
  });
});

describe('the forms of YAML', () => {
  it('has the rpc convention', async () => {
    const { http } = await start({
      services,
      yaml: oneServer(published, { 'router-definitions': { users: { convention: 'rpc' } } }),
    });

    await http.post('/users/list').expect(201, ['ann']);
    await http.post('/users/get_by_id').send({ id: '1' }).expect(201, { id: '1' });
    await http.post('/users/reset_all').expect(201, 'reset');
  });

  it('gives no route to a getByID that is a helper', async () => {
    @Service({ name: 'users', resource: 'users' })
    class Helper {
      list() {
        return this.getByID('1');
      }
      getByID(id) {
        return [id];
      }
    }

    await (
      await start({ services: [Helper], yaml: oneServer(published) })
    ).http
      .get('/users/1')
      .expect(404);
  });

  it('leaves a setting called middlewares to the app', async () => {
    const { app } = await start({
      services,
      yaml: oneServer(published, { configs: { middlewares: ['mine'] } }),
    });

    expect(app.get(ConfigService).get('middlewares')).toEqual(['mine']);
  });

  it('lays a router over the overrides that it names', async () => {
    const sections = {
      'router-overrides': {
        api: { 'path-prefix': '/api', hidden: 'getByID', 'add-middleware': 'request-id' },
        limited: {
          'path-prefix': '/v1',
          'add-middlewares': [{ type: 'rate_limit', params: { max: 9 } }],
        },
      },
      'router-definitions': { users: { overrides: ['api', 'limited'], resource: 'people' } },
    };
    const { http } = await start({ services, yaml: oneServer(published, sections) });

    await http
      .get('/v1/people')
      .expect(200)
      .expect('x-request-id', /./)
      .expect('ratelimit-limit', '9');
    await http.get('/v1/people/1').expect(404);
    expect(
      refusal({
        services,
        yaml: oneServer(published, {
          ...sections,
          'router-definitions': { users: { override: 'ap' } },
        }),
      }).message,
    ).toContain('Did you mean "api"?');
  });

  it('finds UserController as user-router', async () => {
    const apps = [{ addr: '127.0.0.1:0' }, { addr: '127.0.0.1:0', router: 'user-router' }];
    const { urls } = await start({
      yaml: oneServer({ apps }),
      app: { controllers: [UserController] },
    });

    expect(await Promise.all(urls.map(async (url) => (await fetch(`${url}/own`)).status))).toEqual([
      404, 200,
    ]);
  });

  it('rewrites by path-pattern before it strips the prefix', async () => {
    const { url } = await stubServer((request, response) => response.end(request.url));
    const rewrite = { 'path-pattern': '^/old/(\\d+)(.*)$', 'path-replacement': '/v1/$1/$2' };
    const { http } = await start({
      yaml: oneServer({
        'reverse-proxies': [{ prefix: '/old', target: url, 'strip-prefix': true, rewrite }],
      }),
    });

    await http.get('/old/7x?a=1').expect('/v1/7/x?a=1');
    await http.get('/old/other').expect('/other');
    await http.get('/old/7..').expect(400);
    const half = { prefix: '/', target: url, rewrite: { 'path-pattern': '^/' } };
    expect(refusal({ yaml: oneServer({ 'reverse-proxies': [half] }) }).issues).toMatchObject([
      { path: expect.stringMatching(/path-replacement$/) },
    ]);
  });

  it.each([
    [
      'deployments: { d: { servers: { s: { addr: ":0", apps: [] } } }, e: { servers: [] } }\nservices: { users: { config: [{ size: 1 }] } }',
      '{ size: … }',
    ],
    ['deployments: { d: { servers: [{ name: api, addr: ":0" }] } }', '{ api: { addr: … } }'],
    [`${SERVER}\nrouter-definitions: { users: [{ resource: people }] }`, '{ resource: … }'],
  ])('shows the map that belongs in %s', (yaml, map) => {
    expect(refusal({ services, yaml }).message).toContain(map);
  });

  it("gives every error in a middleware's config its line", async () => {
    const yaml = `${SERVER}
middleware-definitions:
  limit:
    type: rate_limit
    config:
      max: many
  origins:
    type: cors
    config:
      allow_origins:
        - https://a.example
        - b.example
  keyless: { type: jwt_auth }
  unused: { type: rate_limt }
middlewares:
  - limit
  - origins
  - keyless
  - nobody
  - type: recovery
    params:
      log-stack-trace: maybe
router-definitions:
  users:
    middleware: body-limit max_size=big
    custom:
      - name: list
        add-middlewares: [request-id, 'limit max=']`;
    const { issues } = await failureOf(start({ services, yaml }));

    expect([...new Set(issues.map(({ location }) => location.line))]).toEqual([
      6, 12, 13, 19, 22, 25, 28, 14,
    ]);
  });
});

describeOnAdapters('named middleware with no DeployModule', ({ start: startApp }) => {
  it('names the line of a wrong option too', async () => {
    const file = configFile(
      'middleware-definitions:\n  limit:\n    type: rate_limit\n    config:\n      window: soon\nmiddlewares:\n  - limit\n  - nobody',
    );
    const imports = [
      ConfigModule.forRoot({ isGlobal: true, load: [yamlConfig(file)] }),
      NamedMiddlewareModule.forRootAsync({
        inject: [ConfigService],
        useFactory: (config) => ({
          definitions: config.get('middleware-definitions'),
          use: config.get('middlewares'),
        }),
      }),
    ];

    expect((await failureOf(startApp({ imports }))).issues).toMatchObject([
      { location: { file, line: 5 } },
      { location: { file, line: 8 } },
    ]);
  });
});
