import { InjectQueue, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Get, Injectable, Query } from '@nestjs/common';
import { CommandHandler, EventBus, ofType, Saga } from '@nestjs/cqrs';
import { EventEmitter2, OnEvent } from '@nestjs/event-emitter';
import { Cron, SchedulerRegistry } from '@nestjs/schedule';
import type { Job, Queue } from 'bullmq';
import { DbPoolManager, ForEachTenant, WithTenant } from 'nest-keel/dbpool-manager';
import { concatMap, map, timer, type Observable } from 'rxjs';
import { Marks, NOBODY, type Errand } from './marks.js';

export const QUEUE = 'errands';

class Asked {
  constructor(readonly errand: Errand) {}
}

class Finish {
  constructor(readonly errand: Errand) {}
}

@CommandHandler(Finish)
class FinishHandler {
  constructor(private readonly marks: Marks) {}

  execute({ errand }: Finish): Promise<void> {
    return this.marks.finish(errand);
  }
}

@Processor(QUEUE, { concurrency: 8 })
class ErrandWorker extends WorkerHost {
  constructor(private readonly marks: Marks) {
    super();
  }

  async process({ name, data, attemptsMade }: Job<Errand>): Promise<void> {
    if (name === 'retried' && attemptsMade === 0) throw new Error('For a retry.');
    await this.marks.finish(data);
  }
}

@Injectable()
class Reactions {
  constructor(
    private readonly marks: Marks,
    private readonly manager: DbPoolManager,
  ) {}

  @Saga() inTurn = (events: Observable<object>): Observable<Finish> =>
    events.pipe(
      ofType(Asked),
      concatMap(({ errand }) => timer(15).pipe(map(() => new Finish(errand)))),
    );

  @OnEvent('errand') @WithTenant((errand: Errand) => errand.meant) onErrand(
    errand: Errand,
  ): Promise<void> {
    return this.marks.finish(errand);
  }

  @Cron('* * * * * *', { name: 'restarted' }) async tick(): Promise<void> {
    await this.marks.leave({ path: 'cron', meant: NOBODY });
  }

  @Cron('* * * * * *', { waitForCompletion: true }) @ForEachTenant() async sweep(): Promise<void> {
    await this.marks.leave({ path: 'for-each', meant: this.manager.currentTenant() ?? NOBODY });
  }
}

/** The paths whose work leaves the request. */
@Controller()
export class BackgroundPaths {
  private restarting: Promise<void> | undefined;

  constructor(
    private readonly marks: Marks,
    private readonly manager: DbPoolManager,
    private readonly bus: EventBus,
    private readonly emitter: EventEmitter2,
    private readonly schedule: SchedulerRegistry,
    private readonly worker: ErrandWorker,
    @InjectQueue(QUEUE) private readonly queue: Queue<Errand>,
  ) {}

  @Get('saga') saga(@Query() errand: Errand): Promise<string> {
    return this.marks.await(errand, (each) => this.bus.publish(new Asked(each)));
  }

  @Get('listener') listener(@Query() errand: Errand): Promise<string> {
    return this.marks.await(errand, (each) => this.emitter.emit('errand', each));
  }

  @Get('job') job(@Query() errand: Errand): Promise<string> {
    return this.marks.await(errand, (each) => this.queue.add('plain', each));
  }

  @Get('retried-job') retriedJob(@Query() errand: Errand): Promise<string> {
    return this.marks.await(errand, (each) => this.queue.add('retried', each, { attempts: 2 }));
  }

  @Get('resumed-worker') async resumedWorker(@Query() errand: Errand): Promise<string> {
    await (this.restarting ??= this.restartWorker());
    return this.manager.withoutTenant(() => this.job(errand));
  }

  /** What it leads to shows in the table: a later tick must write nowhere. */
  @Get('cron') async cron(): Promise<string> {
    const job = this.schedule.getCronJob('restarted');
    await job.stop();
    job.start();
    return NOBODY;
  }

  private async restartWorker(): Promise<void> {
    await this.worker.worker.pause();
    void this.worker.worker.resume();
    // A pause holds up every job, so there is at most one a second.
    setTimeout(() => (this.restarting = undefined), 1000).unref();
  }
}

export const BACKGROUND_PROVIDERS = [FinishHandler, ErrandWorker, Reactions];
