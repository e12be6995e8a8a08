// Nest keeps the failure of a file from global filters, and that of an event stream once it has begun.
// An interceptor is no way to them: it slows every route, and makes an event stream send its 200
// before an async pipe or handler can refuse.
import type { ServerResponse } from 'node:http';
import { isThenable } from '@keel/promises';
import { StreamableFile } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import * as responses from '@nestjs/core/router/router-response-controller.js';
import { isObservable, type Observable } from 'rxjs';
import { checkFileDefaults } from '../adapters/file-failure.js';
import { prepareSource } from '../adapters/file-source.js';
import { nodeResponse } from '../adapters/node-objects.js';
import { installedVersion } from '../versions/installed-version.js';
import { relyOn, unsupported, warnOfChange } from '../versions/reliance.js';
import { guardUnsentFiles } from './unsent-files.js';

// Registered symbols, so that the ESM and CommonJS builds agree if a process loads both.
const HOOKS = Symbol.for('nest-keel.recovery.stream-hooks');
const IS_HOOKED = Symbol.for('nest-keel.recovery.is-hooked');

/** Is shown each stream that one app is about to send. */
export interface StreamWatcher {
  /** Nest 12 makes a file of a returned generator or web stream. */
  onFile(file: StreamableFile, response: object, isMadeByNest: boolean): void;
  /** Gets the events as the outermost interceptor leaves them, and returns those to send. */
  onEvents(events: Observable<unknown>, response: ServerResponse): Observable<unknown>;
}

/** Each gets what a handler returned, and returns what Nest should send. */
type Hooks = Record<'sse' | 'stream', (result: unknown, response: object) => unknown>;

type Send = (this: Responder, result: unknown, response: object, ...rest: unknown[]) => unknown;

/** What we use of RouterResponseController. Before 12.4 it has no `stream`. */
interface Responder extends Partial<Record<keyof Hooks, Send>> {
  readonly applicationRef: { readonly [HOOKS]?: Hooks };
  [IS_HOOKED]?: true;
}

/** Shows `watcher` the streams of the app that `adapter` serves. */
export function bindToStreams(adapter: AbstractHttpAdapter, watcher: StreamWatcher): void {
  checkResponder();
  checkFileDefaults();
  guardUnsentFiles();
  const streamed = new WeakSet<object>();
  const reply = adapter.reply.bind(adapter);
  adapter.reply = (response: object, body: unknown, status?: number): unknown => {
    if (body instanceof StreamableFile) {
      const isMadeByNest = streamed.delete(response);
      if (!isMadeByNest) prepareSource(body, nodeResponse(response), adapter);
      watcher.onFile(body, response, isMadeByNest);
    }
    return reply(response, body, status);
  };
  const hooks: Hooks = {
    sse: (result, response) => {
      const watch = (events: unknown): unknown =>
        isObservable(events) ? watcher.onEvents(events, response as ServerResponse) : events;
      return isThenable(result) ? result.then(watch) : watch(result);
    },
    stream: (result, response) => {
      streamed.add(response);
      return result;
    },
  };
  Object.assign(adapter, { [HOOKS]: hooks });
  hookResponder();
}

function checkResponder(): void {
  relyOn('@nestjs/core', "it no longer sends a result through its adapter's reply()", () => {
    const sent: unknown[] = [];
    const adapter = { reply: (_response: object, body: unknown) => sent.push(body) };
    const probe = new responses.RouterResponseController(adapter as never);
    void probe.apply('body', {}).catch(() => undefined);
    return sent.includes('body') && Reflect.get(probe, 'applicationRef') === adapter;
  });
  const { sse, stream } = responses.RouterResponseController.prototype as unknown as Responder;
  if (!sse) throw unsupported('@nestjs/core', 'it sends event streams in another way');
  if (stream) return;
  const [major = 0, minor = 0] = (installedVersion('@nestjs/core') ?? '').split('.').map(Number);
  if (major > 12 || (major === 12 && minor >= 4)) {
    warnOfChange('@nestjs/core', "a returned generator's or web stream's failure is logged twice");
  }
}

/** Nest gives no access to an app's instance, so the class asks each app's adapter for hooks. */
function hookResponder(): void {
  const responder = responses.RouterResponseController.prototype as unknown as Responder;
  if (responder[IS_HOOKED]) return;
  responder[IS_HOOKED] = true;
  for (const name of ['sse', 'stream'] as const) {
    const send = responder[name];
    if (!send) continue;
    responder[name] = function (result, response, ...rest) {
      const hook = this.applicationRef[HOOKS]?.[name];
      return send.call(this, hook ? hook(result, response) : result, response, ...rest);
    };
  }
}
