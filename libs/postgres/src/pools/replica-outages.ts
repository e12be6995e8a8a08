import { LRUCache } from 'lru-cache';
import type { Dsn } from '../targets/dsn.js';

const PROBE_EVERY = 1_000;
const MOST_REMEMBERED = 10_000;

/** The replicas that are down. Probes run in the background, so no caller waits on a dead one. */
export class ReplicaOutages {
  /** When each may next be probed. */
  private readonly down = new LRUCache<string, number>({ max: MOST_REMEMBERED });

  constructor(
    private readonly ping: (dsn: Dsn) => Promise<void>,
    private readonly warn: (message: string) => void,
  ) {}

  report(dsn: Dsn, error: Error): void {
    if (this.down.has(dsn.key)) return;
    this.probeLater(dsn);
    this.warn(`The replica ${dsn.place} is out of use until it answers again. ${error.message}`);
  }

  isDown(dsn: Dsn): boolean {
    const nextProbe = this.down.get(dsn.key);
    if (nextProbe === undefined) return false;
    if (performance.now() >= nextProbe) {
      this.down.set(dsn.key, Infinity);
      this.ping(dsn).then(
        () => this.down.delete(dsn.key),
        () => this.probeLater(dsn),
      );
    }
    return true;
  }

  private probeLater(dsn: Dsn): void {
    this.down.set(dsn.key, performance.now() + PROBE_EVERY);
  }
}
