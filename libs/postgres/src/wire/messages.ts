// The frontend messages of PostgreSQL's extended query protocol. Writing them here lets the
// messages that never change be encoded once, and a whole batch go out in one write.

/** A parameter as it travels: text, raw bytes or NULL. */
export type WireValue = string | Buffer | null;

const TYPE_AND_LENGTH = 5;
const CANCEL_REQUEST_CODE = 80_877_102;

export const SYNC = withText('S', '', 0);
/** Runs the unnamed portal to its end. */
export const EXECUTE = withText('E', '', 5);
/** Asks for the columns of the unnamed portal, and runs it. */
export const READ_ROWS = Buffer.concat([withText('D', 'P', 1), EXECUTE]);

export function parse(name: string, text: string): Buffer {
  return withText('P', `${name}\0${text}`, 3);
}

export function closeStatement(name: string): Buffer {
  return withText('C', `S${name}`, 1);
}

/** Binds a statement, whose name is ASCII, to the unnamed portal. Results come as text. */
export function bind(name: string, values: readonly WireValue[]): Buffer {
  const bytes = zeros(bindSize(name, values));
  writeBind(bytes, 0, name, values);
  return bytes;
}

/** `parse`, `bind` and `READ_ROWS` for the unnamed statement, with nothing to join afterwards. */
export function query(text: string, values: readonly WireValue[]): Buffer {
  const parseSize = TYPE_AND_LENGTH + Buffer.byteLength(text) + 4;
  const bytes = zeros(parseSize + bindSize('', values) + READ_ROWS.length);
  writeHead(bytes, 0, 'P', parseSize);
  bytes.write(text, TYPE_AND_LENGTH + 1);
  bytes.set(READ_ROWS, writeBind(bytes, parseSize, '', values));
  return bytes;
}

/** Parses, binds and runs a statement whose rows nobody reads. */
export function command(text: string, values: readonly WireValue[] = []): Buffer {
  return Buffer.concat([parse('', text), bind('', values), EXECUTE]);
}

export function cancelRequest(processId: number, secretKey: number): Buffer {
  const bytes = Buffer.alloc(16);
  [16, CANCEL_REQUEST_CODE, processId, secretKey].forEach((field, index) => {
    bytes.writeInt32BE(field, index * 4);
  });
  return bytes;
}

function bindSize(name: string, values: readonly WireValue[]): number {
  let size = TYPE_AND_LENGTH + name.length + 8 + 6 * values.length;
  for (const value of values) size += value === null ? 0 : Buffer.byteLength(value);
  return size;
}

/** Writes over zeros, and gives the place where the message ends. */
function writeBind(
  bytes: Buffer,
  start: number,
  name: string,
  values: readonly WireValue[],
): number {
  let at = start + TYPE_AND_LENGTH + 1;
  if (name !== '') at += bytes.write(name, at);
  at = bytes.writeUInt16BE(values.length, at + 1);
  for (const value of values) {
    at = bytes.writeUInt16BE(value === null || typeof value === 'string' ? 0 : 1, at);
  }
  at = bytes.writeUInt16BE(values.length, at);
  for (const value of values) {
    let length = -1;
    if (typeof value === 'string') length = bytes.write(value, at + 4);
    else if (value !== null) length = value.copy(bytes, at + 4);
    at = bytes.writeInt32BE(length, at) + Math.max(length, 0);
  }
  const end = at + 2;
  writeHead(bytes, start, 'B', end - start);
  return end;
}

function withText(type: string, text: string, trailingZeros: number): Buffer {
  const bytes = zeros(TYPE_AND_LENGTH + Buffer.byteLength(text) + trailingZeros);
  writeHead(bytes, 0, type, bytes.length);
  bytes.write(text, TYPE_AND_LENGTH);
  return bytes;
}

/** @param size Of the whole message. The protocol's length leaves the type out. */
function writeHead(bytes: Buffer, start: number, type: string, size: number): void {
  bytes[start] = type.charCodeAt(0);
  bytes.writeInt32BE(size - 1, start + 1);
}

function zeros(size: number): Buffer {
  // Unlike Buffer.alloc, this draws on Node's pool.
  return Buffer.allocUnsafe(size).fill(0);
}
