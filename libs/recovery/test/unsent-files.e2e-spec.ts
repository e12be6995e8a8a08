// The newest Nest does most of this itself. `npm run test:versions` runs it where Nest does not.
import { createReadStream } from 'node:fs';
import { get } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { types } from 'node:util';
import { ForbiddenException, StreamableFile } from '@nestjs/common';
import { describeOnAdapters, eventually, gate } from '@keel/testing';
import { RecoveryModule } from 'nest-keel/recovery';
import { raise, SAFE_500, startFailingApp, type FailingApp } from './failing-app.js';

class Download extends StreamableFile {}

/** Adds no 'error' listener, as `once` would. */
const closed = (stream: Readable) => new Promise((resolve) => stream.on('close', resolve));

async function failedFile(File = StreamableFile) {
  const source = createReadStream('/no/such/secret.csv');
  const file = new File(source, { type: 'text/csv', length: 1000 });
  await closed(source);
  return file;
}

describeOnAdapters('a file that is not sent', (adapter) => {
  let app: FailingApp;
  beforeAll(async () => (app = await startFailingApp(adapter)));

  it('gets a 500 if it has failed, also as a subclass', async () => {
    const { body } = await app.run(() => failedFile(Download)).expect(500);
    expect(body).toEqual(SAFE_500);
    expect(app.errors()).toEqual([expect.stringContaining('ENOENT')]);
  });

  it('may fail after its handler has refused the request', async () => {
    await app.run(() => failedFile().then(() => raise(new ForbiddenException()))).expect(403);
    expect(app.errors()).toEqual([]);
  });

  it("gets Nest's own answer to its failure on a route without recovery", async () => {
    const bare = await startFailingApp(adapter, null, { imports: [RecoveryModule] });
    await bare.run(() => failedFile()).expect(adapter.name === 'express' ? 400 : 500);
  });

  it('is closed if the client left while the handler was awaiting', async () => {
    const source = new PassThrough();
    const arrived = gate();
    const { url } = app.run(async (response) => {
      arrived.open();
      await closed(response.raw ?? response);
      return new StreamableFile(source);
    });
    const request = get(url, { agent: false }).on('error', () => undefined);
    await arrived.opened;
    request.destroy();
    await eventually(() => expect(source.destroyed).toBe(true));
    expect(app.errors()).toEqual([]);
  });

  it('is not read to its end for a HEAD', async () => {
    const endless = new Readable({ read: () => setImmediate(() => endless.push('more')) });
    const { url } = app.run(() => new StreamableFile(endless));
    expect((await fetch(url, { method: 'HEAD' })).status).toBe(200);
    await eventually(() => expect(endless.destroyed).toBe(true));
    expect(app.errors()).toEqual([]);
  });

  it('is guarded once however many apps start, and other streams are not', async () => {
    await startFailingApp(adapter);
    expect(new StreamableFile(new PassThrough()).getStream().listenerCount('error')).toBe(1);
    const other = new PassThrough();
    expect([types.isUint8Array(other), types.isUint8Array(Buffer.alloc(1))]).toEqual([false, true]);
    expect(other.listenerCount('error')).toBe(0);
  });
});
