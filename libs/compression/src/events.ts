import { channel } from 'node:diagnostics_channel';
import { Logger } from '@nestjs/common';
import type { Coding } from './codings/recipe.js';

/** Where the compressed bytes came from. */
export type Via = 'inline' | 'pool' | 'cache' | 'stream';

interface EncodedEvent {
  readonly encoding: Coding;
  readonly originalBytes: number;
  readonly encodedBytes: number;
  readonly via: Via;
}

const encoded = channel('nest-keel:compression:encoded');
const overload = channel('nest-keel:compression:overload');

/** A compressed body has been handed to the connection in full. */
export function publishEncoded(event: EncodedEvent): void {
  encoded.publish(event);
}

/** A body goes out as it is, because too many others wait to be compressed. */
export function publishOverload(event: { readonly originalBytes: number }): void {
  overload.publish(event);
}

/** For a failure that has no caller to be thrown to. */
export function logFailure(message: string, error: unknown): void {
  Logger.error(
    message,
    (error as Partial<Error> | undefined)?.stack ?? String(error),
    'Compression',
  );
}
