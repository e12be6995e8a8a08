import { RouteSettings, RouteTable } from '@keel/platform';
import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { CorsService } from 'nest-keel/cors';
import { settingIn } from '../chain/plan.js';
import type { Library } from '../chain/traits.js';
import { MiddlewarePlanner } from './middleware.planner.js';

/** Hands the options of `cors`, `recovery` and `gzip_compression` to the libraries behind them. */
@Injectable()
export class LibrarySettings implements OnApplicationBootstrap {
  constructor(
    settings: RouteSettings,
    table: RouteTable,
    private readonly planner: MiddlewarePlanner,
    private readonly cors: CorsService,
  ) {
    const on = (target: object, library: Library): object | undefined =>
      settingIn(planner.plan.stepsOn(target), library);
    settings.addSource('cors', (target) => on(target, 'cors'));
    settings.addSource('compression', (target) => on(target, 'compression'));

    // Recovery from `use` stands on every controller that has none of its own.
    let controllers: ReadonlySet<object> | undefined;
    settings.addSource('recovery', (target) => {
      controllers ??= new Set(table.handlers.map(({ controller }) => controller));
      const used = controllers.has(target) ? settingIn(planner.plan.used, 'recovery') : undefined;
      return on(target, 'recovery') ?? used;
    });
  }

  onApplicationBootstrap(): void {
    const options = settingIn(this.planner.plan.used, 'cors');
    if (options) this.cors.reconfigure(options);
  }
}
