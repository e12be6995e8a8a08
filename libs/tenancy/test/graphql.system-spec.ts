import { startApp } from '@keel/testing';
import { Injectable, UseGuards } from '@nestjs/common';
import {
  Context,
  GraphQLModule,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import DataLoader from 'dataloader';
import { PubSub } from 'graphql-subscriptions';
import { createClient } from 'graphql-ws';
import { tenantFromHandshake, tenantFromHeader, tenantFromUser } from 'nest-keel/dbpool-manager';
import { WebSocket } from 'ws';
import { as, tenancy, Witness } from './support.js';

// On Node 24, Jest refuses Apollo's require() of lru-cache while it is still linking our import of it.
const { ApolloDriver } = await import('@nestjs/apollo');

const typeDefs = `
  type Thing { field: String, loaded: String }
  type Query { thing: Thing, guarded(user: String): Thing }
  type Subscription { news: Thing, own: String }`;

@Injectable()
class SignIn {
  canActivate(context) {
    const [, { user }, { req }] = context.getArgs();
    req.user = { tenantId: user };
    return true;
  }
}

@Resolver('Thing')
class Things extends Witness {
  readonly pubSub = new PubSub();
  readonly filtered: string[] = [];

  @Query() thing() {
    return {};
  }
  @Query() @UseGuards(SignIn) guarded() {
    return {};
  }
  @ResolveField() field() {
    return this.who;
  }
  @ResolveField() loaded(@Context() context) {
    context.loader ??= new DataLoader((keys) => Promise.resolve(keys.map(() => this.who)));
    return context.loader.load(1);
  }
  @Subscription('news', {
    filter(this: Things) {
      return this.filtered.push(this.who) > 0;
    },
  })
  news() {
    return this.pubSub.asyncIterableIterator('news');
  }
  @Subscription('own') async *own() {
    await Promise.resolve();
    yield { own: this.who };
  }
}

let started, things: Things;
beforeAll(async () => {
  const tenantFrom = [
    tenantFromHeader('x-tenant'),
    tenantFromHandshake('auth.tenant'),
    tenantFromUser('tenantId'),
  ];
  const subscriptions = { 'graphql-ws': true };
  started = await startApp('express', {
    imports: [
      tenancy({ tenantFrom }),
      GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, subscriptions }),
    ],
    providers: [Things],
  });
  things = started.app.get(Things);
});
afterAll(() => started.app.close());

const ask = async (query, headers = {}) =>
  (await started.http.post('/graphql').set(headers).send({ query })).body;

async function firstEvent(tenant, query) {
  const client = createClient({
    url: `${started.url.replace('http', 'ws')}/graphql`,
    webSocketImpl: WebSocket,
    connectionParams: { tenant },
    retryAttempts: 0,
  });
  try {
    return (await client.iterate({ query }).next()).value.data;
  } finally {
    await client.dispose();
  }
}

it("gives a field resolver and its DataLoader the operation's tenant", async () => {
  const bodies = await Promise.all(
    [as('a'), as('b'), {}].map((headers) => ask('{ thing { field loaded } }', headers)),
  );
  expect(bodies.map(({ data }) => data.thing)).toEqual(
    ['a', 'b', 'nobody'].map((who) => ({ field: who, loaded: who })),
  );
});

it("does so with the tenant of the user that the root's guard has set", async () => {
  const query = '{ guarded(user: "b") { field } }';
  expect(await ask(query)).toEqual({ data: { guarded: { field: 'b' } } });
  expect(await ask(query, as('a'))).toMatchObject({
    data: { guarded: null },
    errors: [{ extensions: { originalError: { statusCode: 403 } } }],
  });
});

it("runs a subscription's filter and fields as its subscriber, whoever publishes", async () => {
  const publish = () =>
    things.manager.runAsTenant('c', () => things.pubSub.publish('news', { news: {} }));
  const timer = setInterval(() => void publish(), 10);
  const query = 'subscription { news { field } }';
  const events = await Promise.all(['a', 'b'].map((id) => firstEvent(id, query))).finally(() =>
    clearInterval(timer),
  );
  expect(events).toEqual([{ news: { field: 'a' } }, { news: { field: 'b' } }]);
  expect(new Set(things.filtered)).toEqual(new Set(['a', 'b']));
});

it("runs a subscription's generator as its subscriber", async () => {
  expect(await firstEvent('b', 'subscription { own }')).toEqual({ own: 'b' });
});
