import { cpSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, TestProcess } from '@keel/testing';
import request from 'supertest';
import { askDemo, connectToDemo, DEMO_ENV } from './demo/demo-client.js';
import { fixture, fixtureJson, RELEASES } from './releases.js';

/** The package's suite runs this, because a second `npm pack` would rebuild dist/ under the first. */
export function describeReleasedDemos({ scratch, tarball, run }) {
  describe.each(RELEASES)("the demo of release %s, on today's package", (release) => {
    const answers = fixtureJson(release, 'demo/answers.json');
    const started: TestProcess[] = [];
    let app, compiler;

    function start(server, env = {}) {
      const demo = new TestProcess(
        process.execPath,
        ['build/apps/demo/src/main.js', '--server', server],
        { cwd: app, env: { ...DEMO_ENV, DATA_DIR: join(app, '.data'), ...env }, timeout: 120_000 },
      );
      started.push(demo);
      return demo;
    }

    beforeAll(async () => {
      app = mkdtempSync(join(scratch, 'demo-'));
      cpSync(fixture(release, 'demo'), app, { recursive: true });
      cpSync(new URL('demo/annotated-callbacks.ts', import.meta.url), join(app, 'callbacks.ts'));
      await run(app, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', tarball);
      compiler = new TestProcess('npx', ['tsc'], { cwd: app, timeout: 200_000 });
      await compiler.exited;
    });
    afterEach(() => Promise.all(started.splice(0).map((demo) => demo.stop('SIGTERM'))));

    it('compiles', async () => {
      expect([compiler.output, await compiler.exited]).toEqual(['', 0]);
    });

    it('answers as it did, serves its page and its OpenAPI document, and stops cleanly', async () => {
      const demo = start('monolith.api');
      const as = await connectToDemo(demo);
      expect(await askDemo(as)).toMatchObject(answers);

      const [, page] = await demo.printed(/^Page: +([^#]+)/m);
      await request(page!).get('').expect(200).expect('Content-Type', /html/);
      const { body } = await as('nobody').get('/openapi.json').expect(200);
      expect(Object.keys(body.paths)).toEqual(
        expect.arrayContaining(['/api/orders', '/api/users/{id}', '/admin/cors']),
      );
      expect(await demo.stop('SIGTERM')).toBe(0);
    });

    it('answers the same as two processes', async () => {
      const env = { USERS_PORT: String(await freePort()) };
      const [, as] = await Promise.all(
        ['users', 'orders'].map((name) => connectToDemo(start(`microservices.${name}`, env))),
      );
      expect(await askDemo(as)).toMatchObject(answers);
    });
  });
}
