import { describeOnAdapters } from '@keel/testing';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import fastify from 'fastify';
import { NamedMiddlewareModule } from 'nest-keel/middleware';
import supertest from 'supertest';

@Controller()
class Pages {
  @Get() home() {
    return 'home';
  }
  @Get('broken') broken() {
    throw new Error('broken');
  }
}

const using = (use, options = {}) => ({
  imports: [NamedMiddlewareModule.forRoot({ use, ...options })],
  controllers: [Pages],
});

describeOnAdapters('rate_limit', ({ name, start }) => {
  const trusting = (trust) =>
    name === 'fastify'
      ? { adapter: new FastifyAdapter({ trustProxy: trust }) }
      : { setup: (app) => app.set('trust proxy', trust) };

  it('covers the routes that an instance had before Nest got it', async () => {
    const legacy: any = name === 'express' ? express() : fastify();
    legacy.get('/old', (_request, response) => response.send('old'));
    if (name === 'fastify') {
      await legacy.register((plugin) => Promise.resolve(void plugin.get('/plugin', () => 'old')));
    } else {
      legacy.use(express.Router().get('/plugin', (_request, response) => response.send('old')));
    }
    @Module(using('rate-limit max=2'))
    class AppModule {}
    const adapter = name === 'express' ? new ExpressAdapter(legacy) : new FastifyAdapter(legacy);
    const app = await NestFactory.create(AppModule, adapter, { logger: false });
    try {
      await app.listen(0, '127.0.0.1');
      const http = supertest(await app.getUrl());
      const statuses: number[] = [];
      for (const path of ['/old', '/plugin', '/old', '/plugin'])
        statuses.push((await http.get(path)).status);
      expect(statuses).toEqual([200, 200, 429, 429]);
    } finally {
      await app.close();
    }
  });

  it('counts every spelling of a client as one, and other clients apart', async () => {
    const { http } = await start({ ...using('rate-limit max=100'), ...trusting('loopback') });
    const clients = [
      [
        '192.0.2.7',
        '192.0.2.7:80',
        '::ffff:192.0.2.7',
        '::FFFF:c000:207',
        '[::ffff:192.0.2.7]:80',
        '::ffff:192.0.2.7:80',
        '0:0:0:0:0:ffff:c000:0207',
        '64:ff9b::192.0.2.7',
        '2002:c000:207:5::1',
        '2001:0:1:2:3:4:3fff:fdf8',
        '0xc0.0.2.7',
        '3221225991',
      ],
      ['192.0.2.8', '::ffff:c000:208', '64:ff9b::c000:208'],
      [
        '2001:db8::1',
        '2001:DB8:0:0:ffff::2',
        '[2001:db8::3]:443',
        '2001:0db8::4%eth0',
        '2001:db8::1.2.3.4',
      ],
      ['2001:db8:0:1::1'],
    ];

    for (const spellings of clients) {
      for (const [index, address] of spellings.entries()) {
        const { headers } = await http.get('/').set('x-forwarded-for', address);
        expect([address, headers['ratelimit-remaining']]).toEqual([address, String(99 - index)]);
      }
    }
  });

  it('warns behind a trust in every proxy, and refuses that under strict', async () => {
    const warnings = async (use, trust) =>
      (await start({ ...using(use), ...trusting(trust) })).logger.messages('warn');

    expect(await warnings('rate-limit', true)).toEqual([
      expect.stringContaining('trusts-any-proxy'),
    ]);
    expect(await warnings('rate-limit', 'loopback')).toEqual([]);
    expect(await warnings('rate-limit key=global', true)).toEqual([]);
    await expect(
      start({ ...using('rate-limit', { strict: true }), ...trusting(true) }),
    ).rejects.toThrow('trusts every proxy');
  });

  it.each([
    ['draft-8', /^"5-in-60s";r=4;t=\d+, "9-in-3600s-2";r=8;t=\d+$/],
    ['draft-12', /^"5-in-60s";a=4;w=\d+, "9-in-3600s-2";a=8;w=\d+$/],
  ])('lists each limit in the headers of %s', async (form, limits) => {
    const { http } = await start(
      using([`rate-limit max=5 headers=${form}`, `rate-limit max=9 window=1h headers=${form}`]),
    );
    const { headers } = await http.get('/').expect('ratelimit', limits);

    expect(headers['ratelimit-policy']).toBe('"5-in-60s";q=5;w=60, "9-in-3600s-2";q=9;w=3600');
    expect(headers).not.toHaveProperty('ratelimit-limit');
  });

  it('sends only Retry-After with headers=none', async () => {
    const { http } = await start(using('rate-limit max=1 headers=none'));
    await http.get('/');
    const { headers } = await http.get('/').expect(429).expect('retry-after', /^\d+$/);

    expect(Object.keys(headers).filter((header) => header.startsWith('ratelimit'))).toEqual([]);
  });
});

describeOnAdapters('secure_headers', ({ start }) => {
  it.each(['/', '/broken', '/nowhere'])("gives %s helmet's headers", async (path) => {
    const { headers } = await (await start(using('secure-headers'))).http.get(path);

    expect(headers).toMatchObject({
      'x-content-type-options': 'nosniff',
      'x-frame-options': 'SAMEORIGIN',
    });
    expect(headers).not.toHaveProperty('x-powered-by');
  });

  it('reads its options in any spelling, and from text', async () => {
    const params = {
      hsts: { 'max-age': '60', include_subdomains: 'false' },
      'X-Frame-Options': 'false',
      content_security_policy: { 'use-defaults': 'no', directives: { 'default-src': ["'none'"] } },
    };
    const { headers } = await (
      await start(using([{ type: 'secure_headers', params }]))
    ).http.get('/');

    expect(headers).toMatchObject({
      'strict-transport-security': 'max-age=60',
      'content-security-policy': "default-src 'none'",
    });
    expect(headers).not.toHaveProperty('x-frame-options');
  });

  it.each([
    [{ xFrameOption: false }, 'Did you mean "xFrameOptions"?'],
    [{ hsts: { maxAg: 1 } }, 'Did you mean "maxAge"?'],
    [{ xFrameOptions: { action: 'allow' } }, 'invalid action'],
    [{ referrerPolicy: 'no-referrer' }, 'neither true, false'],
  ])('refuses %j', async (params, message) => {
    await expect(start(using([{ type: 'secure_headers', params }]))).rejects.toThrow(message);
  });
});

describeOnAdapters('recovery by name', ({ start }) => {
  it('leaves the stack out of the log and puts it in the reply, as it is told', async () => {
    const { http, logger } = await start(
      using('recovery log-stack-trace=false include-stack-in-response=true'),
    );

    expect((await http.get('/broken').expect(500)).body.stack).toContain('Pages.broken');
    expect(logger.messages('error')).toEqual([expect.stringContaining('broken')]);
    expect(JSON.stringify(logger.entries)).not.toContain('Pages.broken');
  });
});
