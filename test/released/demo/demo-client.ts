import { JwtService } from '@nestjs/jwt';
import request from 'supertest';

/** Whatever a developer's shell or .env says, the demo takes free loopback ports. */
export const DEMO_ENV = {
  HOST: '127.0.0.1',
  PORT: '0',
  WEB_PORT: '',
  DATABASE_URL: '',
  JWT_SECRET: 'a-secret-for-tests-of-32-characters',
  CORS_ORIGINS: '',
  RATE_LIMIT: '',
};

const ORIGIN = 'http://localhost:5173';

const order = {
  userId: 2,
  item: 'keel ⚓',
  total: '1234567890.105',
  priority: 'high',
  dueOn: '2027/3/5',
};

/** Who asks, what, and with which body. In order, since some change what later ones see. */
const REQUESTS: [string, string, object?][] = [
  ['nobody', 'get /health'],
  ['nobody', 'get /api/orders'],
  ['nobody', 'options /api/orders'],
  ['nobody', 'get /nowhere'],
  ['acme', 'get /api/users'],
  ['globex', 'get /api/users/1'],
  ['acme', 'get /api/users/99'],
  ['acme', 'get /api/users/abc'],
  ['acme', 'post /api/users', { name: "O'Yard", email: 'yard@acme.example' }],
  ['acme', 'post /api/users', { name: 'Yard', email: 'YARD@acme.example' }],
  ['acme', 'post /api/orders', order],
  ['acme', 'get /api/orders/41'],
  ['globex', 'get /api/orders/41'],
  ['acme', 'post /api/orders?dry_run=true', order],
  ['acme', 'get /api/orders/42'],
  ['acme', 'post /api/orders', { ...order, userId: 99 }],
  ['acme', 'post /api/orders', { ...order, priority: 'urgent', dueOn: '03/04/2027' }],
  ['acme', 'post /api/orders', { ...order, item: 'x'.repeat(70_000) }],
  ['acme', 'delete /api/orders/1'],
  ['globex', 'get /api/orders?page=2&page_size=10'],
  ['acme', 'get /admin/tenants'],
  ['admin', 'post /admin/tenants', { id: 'initech' }],
  ['admin', 'get /admin/tenants'],
  ['admin', 'get /admin/cors'],
  ['admin', 'post /admin/cors/explain', { origin: ORIGIN, method: 'GET', path: '/api/orders' }],
  ['admin', 'post /admin/probes/failure'],
];

const HEADERS = [
  'content-type',
  'content-encoding',
  'access-control-allow-origin',
  'access-control-allow-methods',
  'access-control-expose-headers',
];

/** Signs its own tokens, as the demo prints the admin's only where it serves its page. */
export async function connectToDemo(demo) {
  const [, url] = await demo.printed(/^API: +(\S+)/m);
  const jwt = new JwtService({ secret: DEMO_ENV.JWT_SECRET });
  return (who) => {
    const agent = request.agent(url);
    if (who === 'nobody') return agent;
    const claims = who === 'admin' ? { role: 'admin' } : { role: 'tenant', tenant: who };
    return agent.auth(jwt.sign(claims, { expiresIn: '1h' }), { type: 'bearer' });
  };
}

/** The answers of a demo with a new database, without what differs from run to run. */
export async function askDemo(as) {
  const answers = {};
  for (const [index, [who, call, body]] of REQUESTS.entries()) {
    const [method, path] = call.split(' ');
    const asking = as(who)[method!](path).set({ origin: ORIGIN, 'accept-encoding': 'gzip' });
    if (method === 'options') asking.set('access-control-request-method', 'DELETE');
    const response = await asking.send(body);
    const isNew = response.body.data?.item === order.item;
    const varying = ['token', 'errorId', ...(isNew ? ['createdAt'] : [])];
    answers[`${index + 1}. ${who}: ${call}`] = {
      status: response.status,
      headers: Object.fromEntries(
        Object.entries(response.headers).filter(([name]) => HEADERS.includes(name)),
      ),
      body: JSON.parse(JSON.stringify(response.body), (key, value) =>
        varying.includes(key) ? typeof value : value,
      ),
    };
  }
  return answers;
}

/** Every user and order of every tenant, as the demo serves them. */
export async function readDemo(as) {
  const read = async (who, path) => (await as(who).get(path).expect(200)).body.data;
  const tenants = {};
  for (const { id } of await read('admin', '/admin/tenants')) {
    tenants[id] = {
      users: await read(id, '/api/users'),
      orders: await read(id, '/api/orders?page_size=100'),
    };
  }
  return tenants;
}
