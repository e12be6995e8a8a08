import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { nodeResponse } from '@keel/platform';
import { describeOnAdapters, launchChromium, type TestApp } from '@keel/testing';
import { All, Controller, Delete, Post, Put, Req, Res, UseGuards } from '@nestjs/common';
import { Cors, CorsModule, CorsOriginGuard, CorsService, NoCors } from 'nest-keel/cors';
import type { Browser, Page } from 'playwright-core';

const SENT_HEADERS = ['x-total', 'x-secret'];
const handled: string[] = [];

@Controller('echo')
class EchoController {
  @All(':id') echo(@Req() request: any, @Res({ passthrough: true }) response: any) {
    for (const name of SENT_HEADERS) nodeResponse(response).setHeader(name, '1');
    return request.headers.cookie ?? '';
  }
}

@Controller('items')
class ItemsController {
  @Put(':id') @Cors({ origin: 'http://*.example.test:*', maxAge: 600 }) update() {
    handled.push('update');
  }
  @Delete(':id') @NoCors() remove() {
    handled.push('remove');
  }
  @Post(':id') @NoCors() @UseGuards(CorsOriginGuard) create() {
    handled.push('create');
  }
}

const CALLS = [
  {},
  { method: 'HEAD' },
  { method: 'POST', headers: { 'Content-Type': 'text/plain;charset=UTF-8' } },
  { method: 'POST', headers: { 'Content-Type': 'application/json' } },
  { method: 'put' },
  { method: 'DELETE' },
  { method: 'PATCH', headers: { 'X-Custom': '1' } },
  { method: 'OPTIONS' },
  { headers: { Accept: 'text/html', 'Accept-Language': 'en', Range: 'bytes=0-' } },
  { headers: { Accept: 'a'.repeat(129) } },
  { headers: { 'X-Custom': '1', 'X-Other': '2' } },
  { headers: { Authorization: 'Bearer a' } },
  { credentials: true },
  { credentials: true, method: 'PUT', headers: { Authorization: 'Bearer a' } },
];

const pages = createServer((_, response) => response.setHeader('Content-Type', 'text/html').end());
let browser: Browser;
let page: Page;
let port: number;

beforeAll(async () => {
  await once(pages.listen(0, '127.0.0.1'), 'listening');
  ({ port } = pages.address() as AddressInfo);
  browser = await launchChromium(['--host-resolver-rules=MAP * 127.0.0.1', '--no-proxy-server']);
  page = await browser.newPage();
});

afterAll(async () => {
  await browser.close();
  pages.close();
});

/** What the page gets from one fetch(). */
function fetchInPage(url: string, { method = 'GET', headers = {}, credentials = false }: any) {
  const body = headers['Content-Type'] ? '{}' : undefined;
  const init = { method, headers, body, credentials: credentials ? 'include' : 'omit' };
  return page.evaluate(
    ([target, options, names]: any) =>
      fetch(target, options).then(
        async (response) => ({
          allowed: true,
          readable: names.filter((name) => response.headers.has(name)),
          cookie: await response.text(),
        }),
        () => ({ allowed: false, readable: [], cookie: '' }),
      ),
    [url, init, SENT_HEADERS],
  );
}

describeOnAdapters('Chromium', ({ start }) => {
  const preflighted = new Set<string | undefined>();
  let app: TestApp;
  let cors: CorsService;
  let api: string;
  let calls = 0;

  beforeAll(async () => {
    app = await start({
      imports: [CorsModule.forRoot()],
      controllers: [EchoController, ItemsController],
    });
    app.app.getHttpServer().prependListener('request', ({ url, headers }) => {
      if (headers['access-control-request-method']) preflighted.add(url);
    });
    cors = app.app.get(CorsService);
    api = app.url.replace('127.0.0.1', 'api.example.test');
    await page.context().addCookies([{ name: 'session', value: 's1', url: api }]);
  });

  const own = 'http://app.example.test:*';
  const signedIn = { credentials: true, dangerouslyAllow: ['insecure-origins'] };
  it.each([
    [{}, 0],
    [{ origin: 'http://other.example.test:*' }, 0],
    [{ origin: '*', exposedHeaders: '*' }, 11],
    [{ origin: true, methods: '*' }, 12],
    [{ origin: own, methods: 'PUT', allowedHeaders: [] }, 5],
    [{ origin: own, allowedHeaders: 'Content-Type, X-Custom', exposedHeaders: 'X-Total' }, 8],
    [{ origin: 'http://*.example.test:*', exposedHeaders: 'X-Total', ...signedIn }, 13],
    [
      { origin: /^http:\/\/app\.example\.test:\d+$/, allowedHeaders: 'Authorization', ...signedIn },
      9,
    ],
    [{ allowOrigin: (_, { method }) => Promise.resolve(method !== 'DELETE') }, 10],
    [{ origin: '*', credentials: true, dangerouslyAllow: ['any-origin-with-credentials'] }, 13],
  ] as [any, number][])('agrees with explain() under %p', async (options, allowedCalls) => {
    const origin = `http://app.example.test:${port}`;
    await page.goto(origin);
    cors.reconfigure(options);
    let allowed = 0;
    for (const call of CALLS as any[]) {
      // A URL of its own, so that no cached preflight answers for it.
      const path = `/echo/${++calls}`;
      const seen = await fetchInPage(api + path, call);
      const explained = await cors.explain({ origin, path, ...call });
      const exposed = explained.exposedHeaders.map((name) => name.toLowerCase());
      expect({ call, ...seen, preflight: preflighted.has(path) }).toEqual({
        call,
        allowed: explained.allowed,
        preflight: explained.preflight,
        readable: exposed.includes('*') ? SENT_HEADERS : exposed,
        cookie: explained.allowed && call.credentials ? 'session=s1' : '',
      });
      if (seen.allowed) allowed++;
    }
    expect(allowed).toBe(allowedCalls);
  });

  it("does not let one method's cached preflight open another on the same URL", async () => {
    handled.length = 0;
    await page.goto(`http://app.example.test:${port}`);
    const verdicts: boolean[] = [];
    for (const method of ['PUT', 'DELETE', 'POST']) {
      verdicts.push((await fetchInPage(`${api}/items/1`, { method })).allowed);
    }
    expect(verdicts).toEqual([true, false, false]);
    expect(handled).toEqual(['update']);
  });

  it("passes the app's own page through CorsOriginGuard", async () => {
    handled.length = 0;
    await page.goto(`${api}/nowhere`);
    await fetchInPage(`${api}/items/1`, { method: 'POST' });
    expect(handled).toEqual(['create']);
  });
});
