import { Duplex } from 'node:stream';

const HEAD_SIZE = 5;
const ignore = (): void => undefined;

/**
 * What a query class takes for the socket. Its writes wait until there is a real one, and it loses
 * all reach over that when its turn ends.
 */
export class StandInSocket extends Duplex {
  private unsent: Uint8Array[] = [];
  private real: Duplex | undefined;
  private isSealed = false;

  constructor() {
    super();
    // pg-copy-streams expects pg's parser here, and takes its place to read COPY TO.
    this.on('data', ignore);
  }

  /** Whether the query reads the server's bytes itself. */
  get isTakenOver(): boolean {
    return !this.listeners('data').includes(ignore);
  }

  /** Passes bytes on at once. A buffer here could be sealed in the middle of a message. */
  override write(bytes: Uint8Array): boolean {
    if (this.isSealed) return false;
    if (this.real) return this.real.write(bytes);
    this.unsent.push(bytes);
    return true;
  }

  override _read(): void {
    this.real?.resume();
  }

  attach(real: Duplex): void {
    this.real = real.on('drain', this.onDrain);
    real.write(Buffer.concat(this.unsent));
    this.unsent = [];
  }

  /** Drops whatever is written from now on. */
  seal(): void {
    this.isSealed = true;
  }

  detach(): void {
    this.seal();
    this.real?.off('drain', this.onDrain).resume();
    this.real = undefined;
  }

  /** Gives the reader a message of the server's, and holds the server back if it lags. */
  feed(type: string, body: Uint8Array = Buffer.alloc(0)): void {
    const message = Buffer.allocUnsafe(HEAD_SIZE + body.length);
    message.write(type);
    message.writeInt32BE(message.length - 1, 1);
    message.set(body, HEAD_SIZE);
    if (!this.push(message)) this.real?.pause();
  }

  /** Throws away what the reader has not taken, and lets the server go on. */
  discardUnread(): void {
    while (this.read() !== null);
    this.real?.resume();
  }

  private readonly onDrain = (): void => {
    if (!this.isSealed) this.emit('drain');
  };
}
