import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { readEnvironment } from '../src/startup/environment.js';
import { dataFolder } from './demo-process.js';

const example = readFileSync(new URL('../../../.env.example', import.meta.url), 'utf8');
const edited = example.replace('HOST=127.0.0.1', 'HOST=::1');
const fromWindows = `\uFEFF${edited.replaceAll('\n', '\r\n')}`;

afterEach(() => jest.restoreAllMocks());

it.each([
  ['UTF-8', Buffer.from(edited)],
  ['UTF-8 with a byte-order mark and CRLF', Buffer.from(fromWindows)],
  ['UTF-16', Buffer.from(fromWindows, 'utf16le')],
  ['UTF-16 with no byte-order mark', Buffer.from(edited, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(fromWindows, 'utf16le').swap16()],
  ['UTF-8 with CR alone', Buffer.from(edited.replaceAll('\n', '\r'))],
  ['UTF-8 with lines of spaces', Buffer.from(edited.replaceAll(/^(?=[A-Z_]+=)/gm, ' \t \n'))],
])('reads a .env saved as %s, under the real environment', (_name, bytes) => {
  const file = join(dataFolder(), '.env');
  writeFileSync(file, bytes);
  jest.replaceProperty(process, 'env', { PORT: '4000' });

  expect(readEnvironment(file)).toEqual({
    PORT: '4000',
    WEB_PORT: '0',
    USERS_PORT: '3004',
    DATA_DIR: '.data',
  });
  expect(process.env).toMatchObject({ HOST: '[::1]', RATE_LIMIT: '1000' });
});

it('refuses a .env in a legacy code page, where a password would change', () => {
  const file = join(dataFolder(), '.env');
  writeFileSync(file, Buffer.from('JWT_SECRET=contraseña', 'latin1'));

  expect(() => readEnvironment(file)).toThrow('Save it as UTF-8');
});
