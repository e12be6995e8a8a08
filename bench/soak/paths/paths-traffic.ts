import { setTimeout as sleep } from 'node:timers/promises';
import type { Dice } from '../dice.js';
import { DOWN, NOBODY } from './app/marks.js';
import { asQuery, asSubscription, overHttp, overSocket, type Send } from './paths-client.js';
import type { MarkCount, PathsSystem } from './paths-system.js';

interface Path {
  readonly send?: Send;
  /** Whose work it is. Default: the sender's. */
  readonly meant?: 'another' | 'nobody';
}

const PATHS: Readonly<Record<string, Path>> = {
  guard: {},
  passport: {},
  filter: {},
  'cache-key': {},
  'cache-subclass': {},
  'cache-view': {},
  'event-stream': {},
  saga: {},
  listener: { meant: 'another' },
  job: {},
  'retried-job': {},
  'resumed-worker': { meant: 'nobody' },
  cron: { meant: 'nobody' },
  'after-reply': {},
  message: {},
  'service-call': { meant: 'another' },
  'field-resolver': { send: asQuery },
  subscription: { send: asSubscription },
  gateway: { send: overSocket },
};

export const PATH_NAMES = Object.keys(PATHS);

/** How often each path had an outcome. */
export type Tally = Record<string, number>;

/** Errands over every path, and a check of each reply and each row. */
export class PathsTraffic {
  readonly right: Tally = {};
  /** Replies from another tenant, and rows in another tenant's schema. */
  readonly crossed: Tally = {};
  /** Work that was refused for want of the tenant that it should have had. */
  readonly lost: Tally = {};
  /** Errands that the database or the app did not answer. */
  readonly unanswered: Tally = {};
  readonly rows: Tally = {};
  readonly failures = new Set<string>();

  constructor(private readonly system: PathsSystem) {}

  /** One client's errands, one after another, while `goesOn` says so. */
  async run(dice: Dice, goesOn: () => boolean): Promise<void> {
    const { tenants, ports } = this.system.setup;
    while (goesOn()) {
      const path = dice.pick(PATH_NAMES);
      const { send = overHttp, meant: whose } = PATHS[path] ?? {};
      const sender = dice.pick(tenants);
      const meant = whose === 'another' ? dice.pick(tenants) : whose ? NOBODY : sender;
      const owner = await send(`127.0.0.1:${ports.front}`, sender, { path, meant }).catch(
        (error: unknown) => {
          this.failures.add(`${path}: ${String(error)}`);
          return DOWN;
        },
      );
      add(this.tallyOf(owner, meant), path, 1);
      if (owner === DOWN) await sleep(50);
    }
  }

  checkRows(marks: readonly MarkCount[]): void {
    for (const { owner, meant, path, count } of marks) {
      add(owner === meant ? this.rows : this.crossed, path, count);
    }
  }

  private tallyOf(owner: unknown, meant: string): Tally {
    if (owner === meant) return this.right;
    if (owner === DOWN) return this.unanswered;
    return owner === NOBODY ? this.lost : this.crossed;
  }
}

export function total(tally: Tally): number {
  return Object.values(tally).reduce((sum, count) => sum + count, 0);
}

function add(tally: Tally, path: string, count: number): void {
  tally[path] = (tally[path] ?? 0) + count;
}
