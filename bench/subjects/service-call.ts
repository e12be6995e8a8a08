import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { IsString } from 'class-validator';
import { DeployModule, Route, runServer, Service, type RunningServer } from 'nest-keel/deploy';
import { loadAdapter, rootModule } from './nest-app.js';
import type { Adapter, OptionsOf, Sample, Subject } from './subject.js';
import { loopAsync } from './timed-loop.js';
import { SMALL_BODY } from './workload.js';

const REMOTE_CALLERS = 32;

type User = Omit<typeof SMALL_BODY, 'id'> & { id: string };
type Call = (id: string) => Promise<User>;

class UserId {
  @IsString() id!: string;
}

@Service({ name: 'users' })
class UserService {
  @Route('GET /users/{id}')
  getById({ id }: UserId): Promise<User> {
    return Promise.resolve({ ...SMALL_BODY, id });
  }
}

@Service({ name: 'orders' })
class OrderService {
  constructor(readonly users: UserService) {}
}

async function serve(
  server: string,
  usersPort: number = 0,
  adapter: Adapter = 'express',
): Promise<RunningServer> {
  const addr = '127.0.0.1:0';
  const users = { addr, 'published-services': ['users'] };
  const orders = { addr, 'required-services': ['orders'] };
  const deployments = {
    monolith: { servers: { all: { ...users, ...orders } } },
    ...(usersPort > 0 && {
      split: {
        servers: {
          users: { ...users, addr: `127.0.0.1:${usersPort}`, 'base-url': 'http://127.0.0.1' },
          orders,
        },
      },
    }),
  };
  // Beside the compiled file, in the run's scratch folder. JSON is YAML.
  const config = fileURLToPath(new URL(`${process.pid}.yaml`, import.meta.url));
  writeFileSync(config, JSON.stringify({ deployments }));
  const services = [UserService, OrderService];
  const imports = [DeployModule.forRoot({ config, server, services })];
  return runServer(rootModule({ imports }), { adapter: await loadAdapter(adapter) });
}

async function connect({ way, port }: OptionsOf<'service-call'>): Promise<Call> {
  if (way === 'fetch') {
    return async (id) => {
      const response = await fetch(`http://127.0.0.1:${String(port)}/users/${id}`);
      if (!response.ok) throw new Error(`fetch() got ${response.status}.`);
      return (await response.json()) as User;
    };
  }
  const server = way === 'remote' ? 'split.orders' : 'monolith.all';
  const users =
    way === 'direct' ? new UserService() : (await serve(server, port)).app.get(OrderService).users;
  return (id) => users.getById({ id });
}

/** A caller that waits for the server has a rate that does not show what it costs. */
async function withCpuTime(loop: () => Promise<Sample>): Promise<Sample> {
  const began = performance.now();
  const before = process.cpuUsage();
  const sample = await loop();
  const { user, system } = process.cpuUsage(before);
  const calls = ((sample.rate ?? NaN) * (performance.now() - began)) / 1000;
  return { ...sample, callerCpu: (user + system) / calls };
}

export async function start(options: OptionsOf<'service-call'>): Promise<Subject> {
  if (options.way === 'callee') {
    const [url = ''] = (await serve('monolith.all', 0, options.adapter)).urls;
    return { port: Number(new URL(url).port) };
  }
  const call = await connect(options);
  const ask = async (serial: number): Promise<void> => {
    const id = String(serial);
    const user = await call(options.faulty ? 'nobody' : id);
    if (user.id !== id || user.roles.length !== SMALL_BODY.roles.length) {
      throw new Error(`Wrong answer: user ${id} came as ${JSON.stringify(user)}.`);
    }
  };
  const callers = options.port === undefined ? 1 : REMOTE_CALLERS;
  return { run: (seconds) => withCpuTime(() => loopAsync(seconds, callers, ask)) };
}
