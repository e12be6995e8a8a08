import { Writable } from 'node:stream';
import { CODECS, type Encoder } from '../codings/codecs.js';
import { insertPadding, randomPadding, type Padding } from '../codings/padding.js';
import type { Recipe } from '../codings/recipe.js';

/** The longest that written bytes wait for more, in milliseconds. */
export const FLUSH_DELAY = 25;

/** Goes through the stream as a write, so that a flush comes after the writes before it. */
const FLUSH = Buffer.alloc(0);

type Done = (error?: Error | null) => void;

/**
 * Compresses what is written to it. Writes that arrive while the encoder is busy go to it as one,
 * since each call is a trip to the thread pool.
 */
export class EncodingStream extends Writable {
  /** How many bytes have come out. */
  encodedBytes = 0;
  private readonly encoder: Encoder;
  private readonly flushKind: number;
  private padding: Padding | undefined;
  private flushTimer: NodeJS.Timeout | undefined;
  private inFlight: Done | undefined;

  /** @param send Takes the output. After it returns false, none comes until `resumeOutput`. */
  constructor(
    recipe: Recipe,
    private readonly send: (chunk: Buffer) => boolean,
  ) {
    super({ highWaterMark: 64 * 1024 });
    const codec = CODECS[recipe.coding];
    this.flushKind = codec.flushKind;
    this.padding = randomPadding(recipe);
    this.encoder = codec.createEncoder(codec.options(recipe));
    this.encoder.on('data', (chunk: Buffer) => this.output(chunk));
    this.encoder.on('error', (error) => this.destroy(error));
  }

  /** Sends all that has been written, in a form that the client can decode at once. */
  flush(): void {
    if (this.writable) this.write(FLUSH);
  }

  resumeOutput(): void {
    this.encoder.resume();
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    const chunks = writes.map(({ chunk }) => chunk);
    const bytes = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
    const settle = (): void => this.settle();
    this.inFlight = done;
    if (chunks.includes(FLUSH)) {
      this.cancelFlush();
      if (bytes !== FLUSH) this.encoder.write(bytes);
      this.encoder.flush(this.flushKind, settle);
    } else {
      this.flushTimer ??= setTimeout(() => this.flush(), FLUSH_DELAY);
      this.encoder.write(bytes, settle);
    }
  }

  override _final(done: Done): void {
    this.cancelFlush();
    this.encoder.end().once('end', () => {
      if (this.padding) this.emitBytes(this.padding.bytes);
      done();
    });
  }

  override _destroy(error: Error | null, done: Done): void {
    this.cancelFlush();
    this.encoder.destroy();
    // A paused encoder never answers its last write, and the app may be waiting on the callback.
    this.settle(error);
    done(error);
  }

  private output(chunk: Buffer): void {
    const { padding } = this;
    if (padding && padding.after !== 'end') {
      this.padding = undefined;
      this.emitBytes(insertPadding(chunk, padding));
    } else {
      this.emitBytes(chunk);
    }
  }

  private emitBytes(bytes: Buffer): void {
    this.encodedBytes += bytes.length;
    if (!this.send(bytes)) this.encoder.pause();
  }

  private settle(error?: Error | null): void {
    const done = this.inFlight;
    this.inFlight = undefined;
    done?.(error);
  }

  private cancelFlush(): void {
    clearTimeout(this.flushTimer);
    this.flushTimer = undefined;
  }
}
