import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { addVary, beforeHeaders, editHead, gateHead } from '@keel/platform';
import { rawRequest } from '@keel/testing';

let handle: (response: ServerResponse) => void;
const server = createServer((_, response) => handle(response));
beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => {
  server.close().closeAllConnections();
});

function answerOf(handler: typeof handle) {
  handle = handler;
  return rawRequest(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
}

describe('editHead', () => {
  const frozen = Object.freeze({ vary: 'Cookie', 'x-gone': '1', 'set-cookie': ['a=1', 'b=2'] });
  const edit = (response: ServerResponse) =>
    editHead(response, (head) => {
      addVary(head, 'Origin');
      head.setHeader('x-saw', `${head.statusCode} ${String(head.hasHeader('x-gone'))}`);
      head.removeHeader('X-Gone');
    });

  it.each<[string, typeof handle]>([
    ['an object, which it leaves as it was', (res) => res.writeHead(201, frozen)],
    ['an object after a message', (res) => res.writeHead(201, 'Made', frozen)],
    [
      'an object in mixed case',
      (res) => res.writeHead(201, { Vary: 'Cookie', 'X-Gone': '1', 'Set-Cookie': ['a=1', 'b=2'] }),
    ],
    ['a list', (res) => res.writeHead(201, Object.entries(frozen).flat())],
    [
      'an object beside headers that are set',
      (res) =>
        res
          .setHeader('Vary', 'Cookie')
          .setHeader('X-Gone', '1')
          .writeHead(201, { 'set-cookie': ['a=1', 'b=2'] }),
    ],
  ])('edits a head given as %s', async (_, writeHead) => {
    const { status, headers } = await answerOf((response) => {
      edit(response);
      writeHead(response);
      response.end();
    });
    expect(status).toBe(201);
    expect(headers).toMatchObject({
      vary: 'Cookie, Origin',
      'x-saw': '201 true',
      'set-cookie': ['a=1', 'b=2'],
    });
    expect(headers).not.toHaveProperty('x-gone');
  });

  it.each([
    [200, { 'x-bad': 'a\nb' }],
    [204, { 'x-bad': '日本' }],
    [304, { 'bad name': '1' }],
    [200, { 'transfer-encoding': 'chunked', 'x-bad': ['fine', '日本'] }],
  ])('leaves nothing of a refused %i with %j to the next head', async (refused, given) => {
    let message;
    const { status, headers, body } = await answerOf((response) => {
      edit(response);
      try {
        response.writeHead(refused, given);
      } catch {
        message = response.writeHead(500, { 'content-length': 6 }).statusMessage;
      }
      response.end('failed');
    });
    expect([status, message, String(body)]).toEqual([500, 'Internal Server Error', 'failed']);
    expect(headers).toMatchObject({ vary: 'Origin', 'x-saw': '500 false' });
  });

  it('shows its edits to a listener that reads the response', async () => {
    const { headers } = await answerOf((response) => {
      beforeHeaders(response, () => response.setHeader('x-copy', response.getHeader('vary')!));
      edit(response);
      response.writeHead(200, frozen).end();
    });
    expect(headers['x-copy']).toBe('Cookie, Origin');
  });
});

describe('addVary', () => {
  it.each([
    ['Accept-Encoding', 'Origin', 'Accept-Encoding, Origin'],
    ['origin', 'Origin', 'origin'],
    ['Cookie, ORIGIN', 'Origin', 'Cookie, ORIGIN'],
    [['Cookie', 'Accept'], 'Origin', 'Cookie, Accept, Origin'],
    ['Origin', 'Origin, Accept', 'Origin, Accept'],
    ['*', 'Origin', '*'],
    ['', 'Origin', 'Origin'],
  ])('joins %j and %j', async (present, names, joined) => {
    const { headers } = await answerOf((response) => {
      addVary(response.setHeader('Vary', present), names);
      response.end();
    });
    expect(headers.vary).toBe(joined);
  });
});

describe('the head editor', () => {
  const noting = (response: ServerResponse, name: string) => () =>
    response.appendHeader('x-order', name);

  it('wraps writeHead once, and shows the head first to whoever joined last', async () => {
    const wrappers = new Set();
    const { headers } = await answerOf((response) => {
      for (const join of [
        () => editHead(response, noting(response, 'edit')),
        () => gateHead(response, { admit: () => Boolean(noting(response, 'gate')()) }),
        () => beforeHeaders(response, noting(response, 'listener')),
      ]) {
        join();
        wrappers.add(Reflect.get(response, 'writeHead'));
      }
      response.end();
    });
    expect([wrappers.size, headers['x-order']]).toEqual([1, 'listener, gate, edit']);
  });

  it("leaves another package's wrapper its turn", async () => {
    const { headers } = await answerOf((response) => {
      beforeHeaders(response, noting(response, 'early'));
      const writeHead = response.writeHead.bind(response);
      response.writeHead = (status) => (noting(response, 'other')(), writeHead(status));
      beforeHeaders(response, noting(response, 'late'));
      response.end();
    });
    expect(headers['x-order']).toBe('late, other, early');
  });

  it('edits a head that was held back once on each side of the gate', async () => {
    const { status, headers } = await answerOf((response) => {
      beforeHeaders(response, noting(response, 'behind'));
      gateHead(response, {
        admit: (_head, resume) => {
          setImmediate(() => {
            noting(response, 'resumed')();
            resume(202, undefined);
            response.end();
          });
          return false;
        },
      });
      beforeHeaders(response, noting(response, 'ahead'));
      response.writeHead(200);
    });
    expect([status, headers['x-order']]).toEqual([202, 'ahead, resumed, behind']);
  });
});
