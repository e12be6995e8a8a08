import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '@keel/testing';
import type { DbStats } from 'nest-keel/dbpool-manager';
import { Client } from './client.js';
import { Dice } from './dice.js';
import { PathsSystem } from './paths/paths-system.js';
import { PathsTraffic, total } from './paths/paths-traffic.js';
import { System } from './system.js';
import { belongsTo, PUT_PREFLIGHT, Traffic, type Tenant } from './traffic.js';

const CLIENTS = 24;
const PATH_CLIENTS = 8;
/** Compiled code and bounded caches still grow a little after the first phase. */
const HEAP_ALLOWANCE = 4 * 2 ** 20;

export interface SoakOptions {
  readonly seed: string;
  readonly tenants: number;
  /** Rounds of every fault in each of the three phases. */
  readonly rounds: number;
  readonly progress?: (line: string) => void;
}

export interface SoakReport {
  readonly counts: Record<string, number>;
  readonly outcomes: Record<string, number>;
  /** Each of these must be 0. */
  readonly violations: Record<string, number>;
  readonly details: string[];
}

interface AtRest {
  readonly heap: number;
  /** Those that are not the pool's. */
  readonly sockets: number;
  /** Slots that the pool counts as in use or awaited, and transactions open on the server. */
  readonly slots: number;
}

type Fault = 'killed connections' | 'PostgreSQL restarts' | 'CORS changes' | 'app restarts';

/** Loads the demo and the app of the paths while everything around them fails, and then checks what must still hold. */
export async function soak(options: SoakOptions): Promise<SoakReport> {
  const system = await System.create();
  const client = new Client(system.port);
  let paths: PathsSystem | undefined;
  try {
    paths = await PathsSystem.create(system.dsn, options.tenants);
    await Promise.all([system.startApp(), paths.startApp()]);
    return await new Soak(options, system, paths, client).run();
  } finally {
    client.hangUp();
    await paths?.dispose();
    await system.dispose();
  }
}

class Soak {
  private readonly dice: Dice;
  private readonly faults: Partial<Record<Fault, number>> = {};
  private readonly tenants: Tenant[] = [];
  private readonly traffic: Traffic;
  private readonly errands: PathsTraffic;

  constructor(
    private readonly options: SoakOptions,
    private readonly system: System,
    private readonly paths: PathsSystem,
    private readonly client: Client,
  ) {
    this.dice = new Dice(options.seed);
    this.traffic = new Traffic(system, client, this.tenants);
    this.errands = new PathsTraffic(paths);
  }

  async run(): Promise<SoakReport> {
    for (let index = 0; index < this.options.tenants; index++) {
      this.tenants.push(await this.admin<Tenant>('POST', 'tenants', { id: `t${index}` }));
    }
    // A restart hides a leak, so the last process lives through two phases, measured after each.
    const inProcess: Fault[] = [
      'killed connections',
      'CORS changes',
      'PostgreSQL restarts',
      'killed connections',
    ];
    await this.phase('restarts', [...inProcess, 'app restarts']);
    const baseline = await this.phase('baseline', inProcess);
    const final = await this.phase('leaks', inProcess);
    await this.paths.stopApp();
    this.errands.checkRows(await this.paths.takeMarks());
    return this.report(baseline, final, await this.storedItems());
  }

  private async phase(name: string, faults: readonly Fault[]): Promise<AtRest> {
    const stop = new AbortController();
    const clients = Array.from({ length: CLIENTS }, (_, index) =>
      this.traffic.run(new Dice(`${this.options.seed}:${name}:${index}`), stop.signal),
    );
    for (let index = 0; index < PATH_CLIENTS; index++) {
      const dice = new Dice(`${this.options.seed}:${name}:paths:${index}`);
      clients.push(this.errands.run(dice, () => !stop.signal.aborted));
    }
    try {
      for (let round = 1; round <= this.options.rounds; round++) {
        this.options.progress?.(`${name}: round ${round} of ${this.options.rounds}`);
        for (const fault of faults) {
          await sleep(400 + this.dice.below(600));
          await this.inject(fault);
        }
      }
      await sleep(1000);
    } finally {
      stop.abort();
      await Promise.all(clients);
    }
    return this.atRest();
  }

  private async inject(fault: Fault): Promise<void> {
    this.faults[fault] = (this.faults[fault] ?? 0) + 1;
    if (fault === 'killed connections') {
      await this.system.sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'",
      );
    } else if (fault === 'CORS changes') {
      const methods = this.dice.pick(['GET', 'GET, PUT']);
      await this.admin('PUT', 'cors', { origin: 'http://localhost:*', methods });
      const { status } = await this.client.send(PUT_PREFLIGHT);
      if (status !== (methods === 'GET' ? 403 : 204))
        this.traffic.unexpected.push(`preflight for PUT under "${methods}": ${status}`);
    } else if (fault === 'PostgreSQL restarts') {
      await this.system.restartPostgres();
    } else {
      await Promise.all([this.system.stopApp(), this.paths.stopApp()]);
      await Promise.all([this.system.startApp(), this.paths.startApp()]);
    }
  }

  /** Every tenant must work again unaided. Then the least that the app holds over two seconds. */
  private async atRest(): Promise<AtRest> {
    for (const { token } of this.tenants)
      await eventually(() => this.client.expect({ path: '/api/orders', token }));
    const samples: AtRest[] = [];
    while (samples.length < 5) {
      const { servers } = await this.admin<DbStats>('GET', 'tenants/pools');
      const [server] = Object.values(servers);
      if (!server) throw new Error('The pool manager reports no server.');
      const { open, idle, waiting } = server;
      this.client.hangUp();
      await sleep(400);
      const { heap, sockets } = await this.system.holdings();
      const stuck = await this.system.sql(
        "SELECT FROM pg_stat_activity WHERE state LIKE 'idle in transaction%'",
      );
      samples.push({ heap, sockets: sockets - open, slots: open - idle + waiting + stuck.length });
    }
    const least = (key: keyof AtRest): number => Math.min(...samples.map((sample) => sample[key]));
    return { heap: least('heap'), sockets: least('sockets'), slots: least('slots') };
  }

  private storedItems(): Promise<{ tenant: string; item: string }[]> {
    const selects = this.tenants.map(
      ({ id }) => `SELECT '${id}' AS tenant, item FROM tenant_${id}.orders`,
    );
    return this.system.sql(selects.join(' UNION ALL '));
  }

  private report(
    baseline: AtRest,
    final: AtRest,
    rows: { tenant: string; item: string }[],
  ): SoakReport {
    const { traffic, system, errands, paths } = this;
    const stored = new Set(rows.map(({ item }) => item));
    const written = rows.filter(({ item }) => /\d$/.test(item));
    const kilobytes = (bytes: number): number => Math.round(bytes / 1024);
    return {
      counts: {
        tenants: this.tenants.length,
        requests: [...traffic.outcomes.values()].reduce((sum, count) => sum + count, 0),
        'rows checked': traffic.rowsRead + rows.length,
        'acknowledged writes': traffic.acknowledged.length,
        'errands answered': total(errands.right),
        'errands unanswered': total(errands.unanswered),
        'rows of errands checked': total(errands.rows),
        ...this.faults,
        'heap at baseline, kB': kilobytes(baseline.heap),
        'heap at the end, kB': kilobytes(final.heap),
      },
      outcomes: Object.fromEntries([...traffic.outcomes].sort()),
      violations: {
        'wrong-tenant rows':
          traffic.wrongRows + rows.filter(({ tenant, item }) => !belongsTo(tenant, item)).length,
        'errands that crossed tenants': total(errands.crossed),
        'errands that lost their tenant': total(errands.lost),
        'acknowledged writes lost': traffic.acknowledged.filter((item) => !stored.has(item)).length,
        'writes made twice': written.length - new Set(written.map(({ item }) => item)).size,
        'writes saved but not answered': traffic.unanswered.filter((item) => stored.has(item))
          .length,
        'dry runs saved': traffic.dryRuns.filter((item) => stored.has(item)).length,
        crashes: system.crashes.length + paths.crashes.length,
        'requests left hanging': traffic.hung,
        'unexpected answers': traffic.unexpected.length,
        'pool slots not returned': final.slots,
        'sockets over baseline': Math.max(0, final.sockets - baseline.sockets),
        'heap over baseline and allowance, kB': Math.max(
          0,
          kilobytes(final.heap - baseline.heap - HEAP_ALLOWANCE),
        ),
      },
      details: [...system.crashes, ...paths.crashes, ...new Set(traffic.unexpected)],
    };
  }

  private admin<T>(method: string, path: string, body?: object): Promise<T> {
    return this.client.expect<T>({
      method,
      path: `/admin/${path}`,
      token: this.system.adminKey,
      body: JSON.stringify(body),
    });
  }
}
