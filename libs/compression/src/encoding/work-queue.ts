const DEFAULT_THREAD_POOL_SIZE = 4;
const MOST_WAITING_BYTES = 128 * 1024 * 1024;

/** Enough that no thread idles until the event loop hands it the next one. */
const MOST_LIGHT_JOBS = 16;

/** Calls its listener if nobody wants the result any more. */
export type WhenAbandoned = (listener: () => void) => void;

export interface Job {
  /** In bytes. */
  readonly size: number;
  /** Whether it frees its thread within a few milliseconds, and needs little memory. */
  readonly isLight: boolean;
}

/**
 * Bounds the large bodies that are being compressed, and those that wait for their turn. Files, DNS
 * and crypto need the thread pool too, so only light jobs may take more than half of it.
 */
export class WorkQueue {
  /** In order of arrival, each with the function that starts it. */
  private readonly waiting = new Map<Job, () => void>();
  private waitingBytes = 0;
  private running = 0;
  private readonly halfOfPool = Math.max(Math.floor(threadPoolSize() / 2), 1);

  /** Whether a new job would have to wait behind too much. */
  get isFull(): boolean {
    return this.waitingBytes >= MOST_WAITING_BYTES;
  }

  /** Runs `work` in its turn. Gives undefined if it is abandoned before then. */
  async run<T>(
    job: Job,
    work: () => Promise<T>,
    whenAbandoned: WhenAbandoned,
  ): Promise<T | undefined> {
    if (this.waiting.size === 0 && this.hasRoomFor(job)) this.running++;
    else if (!(await this.waitForRoom(job, whenAbandoned))) return undefined;
    try {
      return await work();
    } finally {
      this.running--;
      this.startWaiting();
    }
  }

  private hasRoomFor({ isLight }: Job): boolean {
    return this.running < this.halfOfPool || (isLight && this.running < MOST_LIGHT_JOBS);
  }

  private startWaiting(): void {
    for (const [job, start] of this.waiting) {
      if (!this.hasRoomFor(job)) return;
      this.running++;
      start();
    }
  }

  private waitForRoom(job: Job, whenAbandoned: WhenAbandoned): Promise<boolean> {
    return new Promise((resolve) => {
      const leave = (isAdmitted: boolean): void => {
        if (!this.waiting.delete(job)) return;
        this.waitingBytes -= job.size;
        resolve(isAdmitted);
      };
      this.waiting.set(job, () => leave(true));
      this.waitingBytes += job.size;
      whenAbandoned(() => {
        leave(false);
        // It may have stood ahead of a light job.
        this.startWaiting();
      });
    });
  }
}

function threadPoolSize(): number {
  return Number(process.env.UV_THREADPOOL_SIZE) || DEFAULT_THREAD_POOL_SIZE;
}
