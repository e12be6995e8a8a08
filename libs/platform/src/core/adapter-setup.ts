import { Injectable } from '@nestjs/common';
import { HttpAdapterHost, type AbstractHttpAdapter } from '@nestjs/core';
import { platformOf } from '../adapters/platform-of.js';
import type { Platform } from '../adapters/platform.js';
import { relyOn } from '../versions/reliance.js';

type Setup = (adapter: AbstractHttpAdapter, platform: Platform) => void;

/** Runs code at the earliest moment with an adapter, under NestFactory and in a testing module alike. */
@Injectable()
export class AdapterSetup {
  private platform: Platform | undefined;
  private failure: { readonly error: unknown } | undefined;

  constructor(private readonly host: HttpAdapterHost) {
    relyOn('@nestjs/core', 'its HttpAdapterHost has no init$', () => 'subscribe' in host.init$);
  }

  /** A worker or a script has no adapter, so `setup` never runs there. */
  add(setup: Setup): void {
    this.host.init$.subscribe(() => {
      const adapter = this.host.httpAdapter as AbstractHttpAdapter | null | undefined;
      try {
        if (adapter) setup(adapter, (this.platform ??= platformOf(adapter)));
      } catch (error) {
        // RxJS would throw it in a timer, past the caller of init().
        this.failure ??= { error };
      }
    });
  }

  /** Throws what a setup has thrown. Call it when the app is known to have its adapter. */
  assertDone(): void {
    if (this.failure) throw this.failure.error;
    relyOn('@nestjs/core', 'HttpAdapterHost.init$ has not emitted', () => Boolean(this.platform));
  }
}
