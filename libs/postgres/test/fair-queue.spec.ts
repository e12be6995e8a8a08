import { FairQueue } from '../src/pools/fair-queue.js';

describe('the lanes of the fair queue', () => {
  const free = () => 0;
  function passThrough(queue: FairQueue<string>, tenants: number) {
    for (let index = 0; index < tenants; index++) queue.lane(`passing ${index}`, 1);
  }

  it('keep their connections and waiters while thousands of other tenants come and go', () => {
    const queue = new FairQueue<string>();
    queue.add(queue.lane('running', 1), 'first');
    expect(queue.next(free)).toBe('first');
    queue.add(queue.lane('waiting', 1), 'second');
    passThrough(queue, 5_000);

    queue.add(queue.lane('running', 1), 'over its limit');
    queue.add(queue.lane('waiting', 1), 'behind the second');
    expect([queue.next(free), queue.next(free)]).toEqual(['second', undefined]);
    queue.leave(queue.lane('running', 1));
    expect(queue.next(free)).toBe('over its limit');
  });

  it('are kept between calls, but not without bound', () => {
    const queue = new FairQueue<string>();
    const lane = queue.lane('a', 1);
    queue.add(lane, 'call');
    queue.next(free);
    queue.leave(lane);
    expect(queue.lane('a', 1)).toBe(lane);
    passThrough(queue, 5_000);
    expect(queue.lane('a', 1)).not.toBe(lane);
  });
});
