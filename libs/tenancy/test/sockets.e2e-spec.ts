import { once } from 'node:events';
import { describeOnAdapters, eventually } from '@keel/testing';
import { Catch, Injectable, UseFilters, UseGuards } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { tenantFromHandshake, tenantFromHeader, tenantFromUser } from 'nest-keel/dbpool-manager';
import { defer, of } from 'rxjs';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { as, tenancy, Witness } from './support.js';

@Injectable()
class SignIn extends Witness {
  canActivate(context) {
    const socket = context.switchToWs();
    socket.getClient().user = { guardSaw: this.who, tenantId: socket.getData().user };
    return true;
  }
}

@Catch()
class Reporter extends Witness {
  catch(error, host) {
    host.switchToWs().getClient().emit('answer', `${error.code} as ${this.who}`);
  }
}

@WebSocketGateway()
class Gateway extends Witness {
  readonly seen: string[] = [];

  handleConnection() {
    this.seen.push(`came ${this.who}`);
  }
  handleDisconnect() {
    this.seen.push(`left ${this.who}`);
  }
  @SubscribeMessage('who') ask() {
    return defer(() => of({ event: 'answer', data: this.who }));
  }
  @SubscribeMessage('guarded') @UseGuards(SignIn) @UseFilters(Reporter) guarded(client, { fails }) {
    if (fails) throw Object.assign(new Error('For the filter.'), { code: 'failed' });
    return { event: 'answer', data: `${client.user.guardSaw} then ${this.who}` };
  }
}

describeOnAdapters('the tenant of a socket', ({ start }) => {
  const tenantFrom = [
    tenantFromHeader('x-tenant'),
    tenantFromHandshake('auth.tenant'),
    tenantFromHandshake('query.tenant'),
    tenantFromUser('tenantId'),
  ];
  const open = (setup?) =>
    start({ imports: [tenancy({ tenantFrom })], providers: [Gateway], setup });

  const sockets: { close(): unknown }[] = [];
  afterEach(() => sockets.splice(0).forEach((socket) => socket.close()));

  function socketTo(url, options) {
    const socket = io(url, { forceNew: true, reconnection: false, ...options });
    sockets.push(socket);
    return (event, data = {}) =>
      new Promise((resolve) => socket.once('answer', resolve).emit(event, data));
  }

  it.each(['websocket', 'polling'])("comes from socket.io's handshake over %s", async (kind) => {
    const { url, app } = await open();
    const ways = [
      { auth: { tenant: 'a' } },
      { query: { tenant: 'b' } },
      { extraHeaders: as('c') },
      {},
    ];
    const answers = ways.map((way) => socketTo(url, { transports: [kind], ...way })('who'));
    expect(await Promise.all(answers)).toEqual(['a', 'b', 'c', 'nobody']);

    sockets.splice(0).forEach((socket) => socket.close());
    const expected = ['came', 'left'].flatMap((verb) =>
      ['a', 'b', 'c', 'nobody'].map((who) => `${verb} ${who}`),
    );
    await eventually(() => expect(app.get(Gateway).seen.toSorted()).toEqual(expected));
  });

  it("is there for guards and filters, and must be the user's", async () => {
    const { url } = await open();
    const ask = socketTo(url, { transports: ['websocket'], auth: { tenant: 'a' } });
    expect(await ask('guarded', { user: 'a' })).toBe('a then a');
    expect(await ask('guarded', { fails: true })).toBe('failed as a');
    expect(await ask('guarded', { user: 'b' })).toBe('tenant-mismatch as nobody');
  });

  it("can be refused by a function of the app's own, which never names it", async () => {
    const asking = async (own, auth: object = { tenant: 'a' }) => {
      const imports = [tenancy({ tenantFrom: [tenantFromHandshake('auth.tenant'), own] })];
      const { url } = await start({ imports, providers: [Gateway] });
      return socketTo(url, { transports: ['websocket'], auth });
    };
    const ask = await asking(({ user }) => user.tenantId);
    expect(await ask('guarded', { user: 'a' })).toBe('a then a');
    expect(await ask('guarded', { user: 'b' })).toBe('tenant-mismatch as nobody');
    expect(await (await asking((request) => request.get('x-org')))('who')).toBe('nobody');
    expect(await (await asking(() => 'a default', {}))('who')).toBe('nobody');
  });

  it('is not taken from a user that the client has put in its handshake', async () => {
    const { url } = await open();
    const user = { tenantId: 'a' };
    expect(await socketTo(url, { transports: ['websocket'], auth: { user } })('who')).toBe(
      'nobody',
    );
  });

  it("comes from the upgrade request with ws's adapter", async () => {
    const { url, app } = await open((app) => app.useWebSocketAdapter(new WsAdapter(app)));
    const ask = async (query, headers = {}) => {
      const socket = new WebSocket(`${url.replace('http', 'ws')}/${query}`, { headers });
      sockets.push(socket);
      await once(socket, 'open');
      socket.send(JSON.stringify({ event: 'who' }));
      return JSON.parse(String((await once(socket, 'message'))[0])).data;
    };
    expect([await ask('?tenant=a'), await ask('', as('b')), await ask('')]).toEqual([
      'a',
      'b',
      'nobody',
    ]);
    expect(app.get(Gateway).seen).toEqual(['came a', 'came b', 'came nobody']);
  });
});
