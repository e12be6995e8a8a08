import { fileURLToPath } from 'node:url';
import { eventually, freePort, itFromNest, startApp } from '@keel/testing';
import { Controller, Injectable, UseGuards } from '@nestjs/common';
import {
  ClientProxyFactory,
  EventPattern,
  GrpcMethod,
  MessagePattern,
  Transport,
} from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { DbPoolManager, tenantFromMessage } from 'nest-keel/dbpool-manager';
import { catchError, concat, defer, firstValueFrom, map, of, tap, timer, toArray } from 'rxjs';
import { tenancy, Witness } from './support.js';

/** The first whose packets have metadata. */
const WITH_METADATA = '12.6';
const protoPath = fileURLToPath(new URL('witness.proto', import.meta.url));

const events: string[] = [];

@Injectable()
class OnlyA extends Witness {
  canActivate() {
    return this.who === 'a';
  }
}

@Controller()
class Handlers extends Witness {
  @MessagePattern('who') ask() {
    return this.who;
  }
  @MessagePattern('lazily') lazily() {
    return defer(() => of(this.who, this.who));
  }
  @MessagePattern('guarded') @UseGuards(OnlyA) guarded() {
    return 'in';
  }
  @MessagePattern('slowly') slowly() {
    return concat(of('begun'), timer(100).pipe(tap(() => events.push('done'))));
  }
  @EventPattern('note') note() {
    events.push(this.who);
  }
  @GrpcMethod('Witness', 'Ask') overGrpc() {
    return { who: this.who };
  }
}

const closers: (() => unknown)[] = [];
afterEach(async () => {
  for (const close of closers.splice(0).reverse()) await close();
});

const tcp = async () => ({
  transport: Transport.TCP,
  options: { host: '127.0.0.1', port: await freePort() },
});

const servers = {
  async 'a hybrid app'(metadata, link) {
    const setup = (app) => app.connectMicroservice(link).listen();
    return (await startApp('express', { ...metadata, setup })).app;
  },
  async 'a microservice'(metadata, link) {
    const module = await Test.createTestingModule(metadata).compile();
    const app = module.createNestMicroservice({ ...link, logger: false });
    await app.listen();
    return app;
  },
};

describe.each(Object.entries(servers))('messages to %s', (_, serve) => {
  /** The sender is another app, so that only the wire can bring a tenant. */
  async function connect(tenantFrom?, link?) {
    link ??= await tcp();
    const server = await serve(
      { imports: [tenancy({ tenantFrom })], controllers: [Handlers] },
      link,
    );
    const sender = await Test.createTestingModule({ imports: [tenancy()] }).compile();
    const client: any = ClientProxyFactory.create(link);
    closers.push(
      () => server.close(),
      () => sender.close(),
      () => client.close(),
    );
    const manager = sender.get(DbPoolManager);
    const runAs = (id, work) => (id ? manager.runAsTenant(id, work) : work());
    const send = (id, pattern, data = {}) =>
      runAs(id, () => firstValueFrom(client.send(pattern, data).pipe(toArray())));
    return { server, client, manager, runAs, send };
  }

  it('give each reply and each error to the tenant that asked', async () => {
    const { client, manager, runAs } = await connect();
    const seen = (id, pattern) =>
      runAs(id, () =>
        firstValueFrom(
          client.send(pattern, {}).pipe(
            catchError(() => of('failed')),
            map(() => manager.currentTenant()),
          ),
        ),
      );
    for (const pattern of ['who', 'unknown']) {
      const all = await Promise.all(['a', 'b', undefined].map((id) => seen(id, pattern)));
      expect(all).toEqual(['a', 'b', undefined]);
    }
  });

  it('bring no tenant to a receiver that has not opted in', async () => {
    const { send } = await connect();
    expect(await send('a', 'who', { tenantId: 'a' })).toEqual(['nobody']);
  });

  it("bring the tenant in a payload's field to handlers and guards", async () => {
    const { send } = await connect(tenantFromMessage('org.id'));
    expect(await send(undefined, 'lazily', { org: { id: 'b' } })).toEqual(['b', 'b']);
    expect(await send(undefined, 'who')).toEqual(['nobody']);
    expect(await send(undefined, 'guarded', { org: { id: 'a' } })).toEqual(['in']);
    await expect(send(undefined, 'guarded', { org: { id: 'b' } })).rejects.toBeDefined();
  });

  itFromNest(WITH_METADATA, "bring the sender's tenant", async () => {
    const { client, runAs, send } = await connect(tenantFromMessage('tenantId'));
    for (const id of ['a', 'b', undefined, 'zoë 1']) {
      expect(await send(id, 'who')).toEqual([id ?? 'nobody']);
    }
    await expect(send('a', 'who', { tenantId: 'b' })).rejects.toBeDefined();

    const forB = () => runAs('b', () => [client.send('who', {})]);
    expect(await runAs('a', async () => firstValueFrom((await forB())[0]))).toBe('b');

    events.length = 0;
    for (const id of ['b', undefined]) await runAs(id, () => client.emit('note', {}));
    await eventually(() => expect(events).toEqual(['b', 'nobody']));
  });

  it("keep shutdown waiting for a handler's Observable", async () => {
    const { server, client } = await connect();
    events.length = 0;
    await firstValueFrom(client.send('slowly', {}));
    await server.get(DbPoolManager).shutdown();
    expect(events).toEqual(['done']);
  });

  it('do both over gRPC, with the tenant in a field', async () => {
    const options = { url: `127.0.0.1:${await freePort()}`, package: 'keel', protoPath };
    const link = { transport: Transport.GRPC, options };
    const { client, manager, runAs } = await connect(tenantFromMessage('tenantId'), link);
    const service = client.getService('Witness');
    const ask = (id) =>
      runAs(id, () =>
        firstValueFrom(
          service
            .ask({ tenantId: id })
            .pipe(map(({ who }) => `${who} to ${manager.currentTenant()}`)),
        ),
      );
    expect(await Promise.all(['a', 'b'].map(ask))).toEqual(['a to a', 'b to b']);
  });
});
