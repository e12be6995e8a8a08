/** How long a lane can be passed over before it is served whatever that costs. */
const OVERDUE = 250;
/** Keeps the choice quick when thousands of tenants are waiting. */
const MOST_COMPARED = 64;
/** Unused lanes are dropped in bulk, which is cheaper than making one for each call. */
const SPARE_LANES = 1024;

/** One tenant's, or one named pool's, share of a server. */
export interface Lane<Waiter> {
  /** The most connections that it may use at once. */
  readonly limit: number;
  active: number;
  readonly waiters: Waiter[];
  /** When it last went to the back of the line. */
  turnSince: number;
}

/** Serves first the lane that has the fewest connections, and equal lanes in turn. */
export class FairQueue<Waiter> {
  size = 0;
  private readonly lanes = new Map<string, Lane<Waiter>>();
  /** The lanes that have waiters, longest unserved first. */
  private readonly line = new Set<Lane<Waiter>>();
  private mostLanes = SPARE_LANES;

  lane(key: string, limit: number): Lane<Waiter> {
    const known = this.lanes.get(key);
    if (known) return known;
    if (this.lanes.size >= this.mostLanes) this.dropUnused();
    const lane: Lane<Waiter> = { limit, active: 0, waiters: [], turnSince: 0 };
    this.lanes.set(key, lane);
    return lane;
  }

  add(lane: Lane<Waiter>, waiter: Waiter): void {
    this.size++;
    if (lane.waiters.push(waiter) === 1) this.joinLine(lane);
  }

  remove(lane: Lane<Waiter>, waiter: Waiter): void {
    const index = lane.waiters.indexOf(waiter);
    if (index === -1) return;
    lane.waiters.splice(index, 1);
    this.size--;
    if (lane.waiters.length === 0) this.line.delete(lane);
  }

  /** Takes out the waiter whose turn it is. A cost counts as that many connections in use. */
  next(costOf: (waiter: Waiter) => number): Waiter | undefined {
    const now = performance.now();
    let best: Lane<Waiter> | undefined;
    let bestScore = Infinity;
    let compared = 0;
    for (const lane of this.line) {
      const cost = lane.active < lane.limit ? costOf(lane.waiters[0] as Waiter) : Infinity;
      if (cost === Infinity) continue;
      const score = now - lane.turnSince > OVERDUE ? 0 : lane.active + cost;
      if (score < bestScore) {
        best = lane;
        bestScore = score;
      }
      if (score === 0 || ++compared === MOST_COMPARED) break;
    }
    if (!best) return undefined;
    this.size--;
    best.active++;
    this.line.delete(best);
    if (best.waiters.length > 1) this.joinLine(best);
    return best.waiters.shift();
  }

  /** Counts one of the lane's connections as given back. */
  leave(lane: Lane<Waiter>): void {
    lane.active--;
  }

  /** The waiter to turn away when the queue is full: the last of the longest lane. */
  surplus(newest: Lane<Waiter>): Waiter | undefined {
    let longest = newest;
    for (const lane of this.line) if (lane.waiters.length > longest.waiters.length) longest = lane;
    return longest.waiters.at(-1);
  }

  waiters(): Waiter[] {
    return [...this.line].flatMap((lane) => lane.waiters);
  }

  private joinLine(lane: Lane<Waiter>): void {
    lane.turnSince = performance.now();
    this.line.add(lane);
  }

  private dropUnused(): void {
    for (const [key, { active, waiters }] of this.lanes) {
      if (active === 0 && waiters.length === 0) this.lanes.delete(key);
    }
    this.mostLanes = 2 * this.lanes.size + SPARE_LANES;
  }
}
