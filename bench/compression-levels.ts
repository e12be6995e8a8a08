// The measurements behind the default compression levels. Run it with:
//   node --import ./scripts/run-typescript.js bench/compression-levels.ts
// Bytes are exact. CPU times only rank the candidates, and vary with the machine and its load.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, get, type IncomingMessage, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import zlib from 'node:zlib';
import compression from 'compression';
import { compressionMiddleware } from 'nest-keel/compression';

type Middleware = (request: IncomingMessage, response: ServerResponse, next: () => void) => void;
type Encode = (body: Buffer, level: number) => Buffer;

const ALLOWED_EXCESS = 0.05;
const ROUNDS = 3;
const ZSTD_LEVEL = 100;
const TYPES: Record<string, string> = { JSON: 'application/json', HTML: 'text/html' };

const { resolve } = createRequire(import.meta.url);
const { zstdCompressSync } = zlib as {
  zstdCompressSync?: (body: Buffer, options: object) => Buffer;
};

const gzip: Encode = (body, level) => zlib.gzipSync(body, { level });

/** `peer` is what `compression` sends to the same client. It has no zstd, so browsers get br. */
const CODINGS: { name: string; peer: string; encode: Encode }[] = [
  { name: 'gzip', peer: 'gzip', encode: gzip },
  // A client that takes both gets gzip for short JSON, and brotli for the rest.
  { name: 'gzip', peer: 'br', encode: gzip },
  {
    name: 'br',
    peer: 'br',
    encode: (body, level) =>
      zlib.brotliCompressSync(body, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: level } }),
  },
];
if (zstdCompressSync) {
  CODINGS.push({
    name: 'zstd',
    peer: 'br',
    encode: (body, level) =>
      zstdCompressSync(body, { pledgedSrcSize: body.length, params: { [ZSTD_LEVEL]: level } }),
  });
}

function loadPayloads(): Map<string, Buffer[]> {
  const read = (file: string): Buffer => readFileSync(resolve(file));
  const kinds = JSON.parse(String(read('@octokit/webhooks-examples'))) as { examples: object[] }[];
  const events = kinds.flatMap(({ examples }) => examples);
  const parts = events.flatMap((event) => [event, ...(Object.values(event) as unknown[])]);
  const between = (values: unknown[], min: number, max: number): Buffer[] =>
    [...new Set(values.map((value) => JSON.stringify(value)))]
      .map((json) => Buffer.from(json))
      .filter(({ length }) => length >= min && length < max);
  return new Map([
    ['JSON, 1 to 4 kB', between(parts, 1024, 4096)],
    ['JSON, 4 to 16 kB', between(events, 4096, 16_384)],
    ['JSON, 16 to 64 kB', between(events, 16_384, 65_536)],
    ['JSON, 10 kB lists', between(listsOf(events, 8000), 0, 16_384)],
    ['JSON, 40 kB lists', between(listsOf(events, 40_000), 0, Infinity)],
    ['JSON, 100 kB lists', between(listsOf(events, 100_000), 0, Infinity)],
    ['JSON, 1 MB lists', between(listsOf(events, 1_000_000), 0, Infinity)],
    [
      'JavaScript',
      ['express/lib/response.js', 'fastify/lib/reply.js', 'decimal.js/decimal.js'].map(read),
    ],
    ['HTML, 1 to 6 kB', ['pino/index.html', 'loglevel/demo/index.html'].map(read)],
  ]);
}

/** Consecutive events, in lists of at least `size` bytes. */
function listsOf(events: object[], size: number): object[][] {
  const lists: object[][] = [];
  let list: object[] = [];
  let length = 0;
  for (const event of events) {
    list.push(event);
    length += JSON.stringify(event).length;
    if (length < size) continue;
    lists.push(list);
    [list, length] = [[], 0];
  }
  return lists;
}

/** The body bytes that a middleware sends over loopback for all of `bodies`. */
async function bytesSent(
  middleware: Middleware,
  coding: string,
  type: string,
  bodies: Buffer[],
): Promise<number> {
  const server = createServer((request, response) => {
    middleware(request, response, () => {
      response.setHeader('Content-Type', type);
      response.end(bodies[Number(request.url?.slice(1))]);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  let total = 0;
  for (const index of bodies.keys()) {
    const request = get(`http://127.0.0.1:${port}/${index}`, {
      headers: { 'accept-encoding': coding },
    });
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    if (!response.headers['content-encoding']) throw new Error(`Got no ${coding}.`);
    total += (await buffer(response)).length;
  }
  server.close().closeAllConnections();
  return total;
}

/** The total bytes at one level, and the least CPU time a body in microseconds. */
function tryLevel(encode: Encode, level: number, bodies: Buffer[]): [bytes: number, cpu: number] {
  let bytes = 0;
  let cpu = Infinity;
  for (let round = 0; round < ROUNDS; round++) {
    const start = process.cpuUsage();
    bytes = bodies.reduce((sum, body) => sum + encode(body, level).length, 0);
    const { user, system } = process.cpuUsage(start);
    cpu = Math.min(cpu, (user + system) / bodies.length);
  }
  return [bytes, cpu];
}

function percent(bytes: number, baseline: number): string {
  return `${bytes < baseline ? '' : '+'}${((bytes / baseline - 1) * 100).toFixed(2)}%`;
}

const payloads = loadPayloads();
for (const { name, peer, encode } of CODINGS) {
  const table: Record<string, Record<string, string | number>> = {};
  for (const [title, bodies] of payloads) {
    const type = TYPES[title.split(',')[0] ?? ''] ?? 'text/plain';
    const baseline = await bytesSent(compression() as Middleware, peer, type, bodies);
    const ours = await bytesSent(compressionMiddleware(), `${name}, ${peer}`, type, bodies);
    const candidates = [2, 3, 4, 5, 6].map((level): [string, string] => {
      const [bytes, cpu] = tryLevel(encode, level, bodies);
      return [`level ${level}`, `${percent(bytes, baseline)} ${cpu.toFixed(0)} µs`];
    });
    table[title] = {
      bodies: bodies.length,
      compression: baseline,
      default: percent(ours, baseline),
      ...Object.fromEntries(candidates),
    };
    if (ours > baseline * (1 + ALLOWED_EXCESS)) process.exitCode = 1;
  }
  console.log(`${name} against the ${peer} of \`compression\`, on Node ${process.versions.node}`);
  console.table(table);
}
if (process.exitCode) console.error('A default level sends over 5% more bytes than `compression`.');
