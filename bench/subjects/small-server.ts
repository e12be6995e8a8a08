import { Controller, Get, type DynamicModule } from '@nestjs/common';
import { createApp, listen } from './nest-app.js';
import type { OptionsOf, Subject } from './subject.js';
import { CORS_OPTIONS, FAILURE_MESSAGE, SMALL_BODY } from './workload.js';

@Controller()
export class SmallController {
  @Get('small')
  small(): object {
    return SMALL_BODY;
  }

  @Get('failure')
  failure(): never {
    throw new Error(FAILURE_MESSAGE);
  }
}

/** Loaded on demand, so that bare Nest runs none of our code. */
async function load({ modules, faulty }: OptionsOf<'small-server'>): Promise<DynamicModule[]> {
  if (modules === 'none') return [];
  const recovery = (await import('nest-keel/recovery')).RecoveryModule.forRoot(
    faulty ? { logging: false } : {},
  );
  if (modules === 'recovery' || faulty) return [recovery];
  return [
    (await import('nest-keel/cors')).CorsModule.forRoot(CORS_OPTIONS),
    recovery,
    (await import('nest-keel/compression')).CompressionModule.forRoot(),
  ];
}

export async function start(options: OptionsOf<'small-server'>): Promise<Subject> {
  const metadata = { imports: await load(options), controllers: [SmallController] };
  return { port: await listen(await createApp(options.adapter, metadata)) };
}
