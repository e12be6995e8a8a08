import { crc32, gunzipSync } from 'node:zlib';
import { BodyBytes } from '../src/encoding/body-bytes.js';

describe('the bytes of a text body', () => {
  const mine = 'for Zoë alone '.repeat(100);
  const overwrite = () => new BodyBytes('x'.repeat(4000));
  const gzip = { coding: 'gzip', level: 6, padding: 0, isJson: false } as const;

  it.each<[string, (body: BodyBytes) => Uint8Array]>([
    ['lasting', (body) => body.lasting()],
    ['copy', (body) => body.copy()],
    ['encodeSync', (body) => gunzipSync(body.encodeSync(gzip))],
  ])('come from %s whole, whatever texts come before and after', (_, read) => {
    const body = new BodyBytes(mine);
    overwrite();
    const bytes = read(body);
    overwrite();
    expect(Buffer.from(bytes).toString()).toBe(mine);
  });

  it('are the ones that the cache looks for, after another text', () => {
    const body = new BodyBytes(mine);
    overwrite();
    expect(body.checksum()).toBe(crc32(mine));
    overwrite();
    expect(body.equals(Buffer.from(mine))).toBe(true);
  });
});
