import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, systemProgram } from '@keel/testing';
import { Ajv } from 'ajv';
import { startEmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import pg from 'pg';
import request from 'supertest';
import { dataFolder, spawnDemo, startDemo } from './demo-process.js';

const DATA_DIR = dataFolder();
const order = {
  userId: 1,
  item: '<b>keel</b>',
  total: '1234567890.1',
  priority: 'high',
  dueOn: '2027/3/5',
};
let running: Awaited<ReturnType<typeof startDemo>>;

function postgresPid() {
  return Number(
    readFileSync(join(DATA_DIR, 'monolith/pgdata/postmaster.pid'), 'utf8').split('\n')[0],
  );
}

/** A process, its children and its group, without the dead ones that await reaping. */
function living(pid) {
  const table = execFileSync(systemProgram('ps', 'procps'), ['-A', '-o', 'pid=,ppid=,pgid=,stat='])
    .toString()
    .trim()
    .split('\n');
  return table
    .map((line) => line.trim().split(/ +/))
    .filter((row) => row.includes(String(pid)) && !row[3]!.startsWith('Z'));
}

beforeAll(async () => {
  running = await startDemo({ DATA_DIR });
});

describe('the demo', () => {
  it('listens on loopback and prints a curl line that works', async () => {
    const [, token, url] = /^curl --compressed -H 'Authorization: Bearer (\S+)' '(\S+)'$/.exec(
      running.curl,
    )!;
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:/);
    const { body } = await request(url!).get('').auth(token!, { type: 'bearer' }).expect(200);
    expect(body.meta).toMatchObject({ total: 40, page_size: 3 });
  });

  it('takes the tenant from a verified token only', async () => {
    const { body } = await running.admin.get('/admin/tenants').expect(200);
    expect(body.data.map(({ id }) => id)).toEqual(['acme', 'globex']);
    for (const { id, token } of body.data) {
      const orders = await running.as(token).get('/api/orders').set('X-Tenant', 'acme').expect(200);
      expect(new Set(orders.body.data.map(({ item }) => item.split(' ')[0].toLowerCase()))).toEqual(
        new Set([id]),
      );
    }
    const [header, , signature] = body.data[0].token.split('.');
    await running
      .as(`${header}.${body.data[1].token.split('.')[1]}.${signature}`)
      .get('/api/orders')
      .expect(401);
    await request(running.url).get('/api/orders').set('X-Tenant', 'acme').expect(401);
  });

  it('keeps the admin routes for the admin key, and off the origin of the page', async () => {
    await request(running.url).get('/admin/tenants').expect(401);
    await running.acme.put('/admin/cors').send({ origin: '*' }).expect(403);
    await request(new URL(running.page).origin).get('/admin/tenants').expect(404);
  });

  it('serves its OpenAPI document', async () => {
    const { body } = await request(running.url).get('/openapi.json').expect(200);
    expect(Object.keys(body.paths)).toEqual(
      expect.arrayContaining(['/api/orders', '/api/users/{id}', '/admin/cors']),
    );
    expect(body.components.securitySchemes.bearer.scheme).toBe('bearer');
  });

  it('describes there the status and the body that its routes send', async () => {
    const { body: document } = await request(running.url).get('/openapi.json');
    const ajv = new Ajv({ strict: false, validateFormats: false });
    const { acme, admin } = running;
    const made = await acme.post('/api/orders').send(order);
    const own = `/api/orders/${made.body.data.id}`;

    for (const [verb, path, { status, body }] of [
      ['post', '/api/orders', made],
      ['post', '/api/orders', await acme.post('/api/orders').send({})],
      ['get', '/api/orders', await acme.get('/api/orders')],
      ['get', '/api/orders/{id}', await acme.get(own)],
      ['delete', '/api/orders/{id}', await acme.delete(own)],
      ['get', '/api/orders/{id}', await acme.get(own)],
      ['get', '/api/users', await acme.get('/api/users')],
      ['get', '/api/users', await request(running.url).get('/api/users')],
      ['get', '/health', await acme.get('/health')],
      ['get', '/admin/tenants', await admin.get('/admin/tenants')],
      ['post', '/admin/probes/failure', await admin.post('/admin/probes/failure')],
    ] as const) {
      const { responses } = document.paths[path][verb];
      const { content } = responses[status < 400 ? status : 'default'];
      const schema = content?.['application/json'].schema;
      const fits = schema ? ajv.validate(schema, body) || ajv.errors : status === 204;
      expect([verb, path, status, fits]).toEqual([verb, path, status, true]);
    }
  });

  it('refuses a port in use, and a bad variable, in one line', async () => {
    const { port } = new URL(running.url);
    const taken = spawnDemo({ DATA_DIR: dataFolder(), PORT: port });
    const bad = spawnDemo({ DATA_DIR, PORT: 'eighty' });
    expect(await Promise.all([taken.exited, bad.exited])).toEqual([1, 1]);
    expect(taken.output).toMatch(new RegExp(`^.*${port}.* in use.*\\n$`));
    expect(bad.output).toBe('PORT must be a port number from 0 to 65535. See .env.example.\n');
  });

  it('lets its page call the API when HOST is an IPv6 address', async () => {
    const { demo, page, admin } = await startDemo({ DATA_DIR: dataFolder(), HOST: '::1' });
    const { origin, hostname } = new URL(page);
    expect(hostname).toBe('[::1]');
    await admin
      .get('/admin/probes/codings')
      .set('Origin', origin)
      .expect(200)
      .expect('Access-Control-Allow-Origin', origin);
    await demo.stop('SIGTERM');
  });

  it('keeps its data after kill -9, and seeds only once', async () => {
    const { body } = await running.acme.post('/api/orders').send(order).expect(201);
    await running.acme.delete('/api/orders/1').expect(204);
    await running.admin.post('/admin/tenants').send({ id: 'initech' }).expect(201);
    process.kill(-running.demo.child.pid!, 'SIGKILL');
    await running.demo.exited;

    running = await startDemo({ DATA_DIR });
    await running.acme.get(`/api/orders/${body.data.id}`).expect(200, body);
    await running.acme.get('/api/orders/1').expect(404);
    expect((await running.acme.get('/api/orders')).body.meta.total).toBe(40);
    expect((await running.admin.get('/admin/tenants')).body.data).toHaveLength(3);
  });

  it('leaves no process behind on Ctrl-C', async () => {
    const pids = [running.demo.child.pid!, postgresPid()];
    for (const pid of pids) expect(living(pid)).not.toEqual([]);
    process.kill(-pids[0]!, 'SIGINT');
    expect(await running.demo.exited).toBe(0);
    await eventually(() => expect(pids.flatMap(living)).toEqual([]));
    expect(running.demo.output).not.toMatch(/ERROR|WARN/);
  });

  it('made its tables as a role that is not a superuser', async () => {
    const postgres = await startEmbeddedPostgres({ dataDir: join(DATA_DIR, 'monolith') });
    const pool = new pg.Pool({ connectionString: postgres.adminDsn });
    const { rows } = await pool.query(
      "SELECT DISTINCT rolsuper FROM pg_tables JOIN pg_roles ON rolname = tableowner WHERE tablename = 'orders'",
    );
    await pool.end();
    await postgres.stop();
    expect(rows).toEqual([{ rolsuper: false }]);
  });
});
