import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { Controller, Get, Header, Inject } from '@nestjs/common';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { createApp, listen } from './nest-app.js';
import type { OptionsOf, Subject } from './subject.js';
import { numberedBody, SMALL_BODY } from './workload.js';

const NEXT_BODY = Symbol('next body');

@Controller()
class EventsController {
  constructor(@Inject(NEXT_BODY) private readonly nextBody: () => string) {}

  @Get('events')
  @Header('Content-Type', 'application/json; charset=utf-8')
  events(): string {
    return this.nextBody();
  }

  @Get('small')
  small(): object {
    return SMALL_BODY;
  }
}

function bodySource({ bodies, repeated, faulty }: OptionsOf<'compression-server'>): () => string {
  // Each is decoded alone, as JSON.stringify would give it. One emoji in the file would otherwise
  // make V8 hold all of them at two bytes a character.
  const lines = readFileSync(bodies, 'latin1').split('\n');
  const documents = lines.map((line) => Buffer.from(line, 'latin1').toString());
  let replies = 0;
  return () => {
    const serial = repeated ? 0 : replies++;
    const json = documents[serial % documents.length] ?? '';
    return numberedBody(serial, faulty ? json.slice(1) : json);
  };
}

export async function start(spec: OptionsOf<'compression-server'>): Promise<Subject> {
  const { adapter, keel, options } = spec;
  const app = await createApp(adapter, {
    imports: keel
      ? [(await import('nest-keel/compression')).CompressionModule.forRoot(options)]
      : [],
    controllers: [EventsController],
    providers: [{ provide: NEXT_BODY, useValue: bodySource(spec) }],
  });
  if (!keel && adapter === 'express') app.use((await import('compression')).default());
  if (!keel && adapter === 'fastify') {
    await (app as NestFastifyApplication).register((await import('@fastify/compress')).default);
  }

  let open = 0;
  let mostConnections = 0;
  app.getHttpServer().on('connection', (socket: Socket) => {
    mostConnections = Math.max(mostConnections, ++open);
    socket.once('close', () => open--);
  });
  return {
    port: await listen(app),
    figures: () => ({ peakMemory: peakResidentKilobytes() / 1024, mostConnections }),
  };
}

/** On Linux `maxRSS` starts at the peak of the parent process, and VmHWM does not. */
function peakResidentKilobytes(): number {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]);
}
