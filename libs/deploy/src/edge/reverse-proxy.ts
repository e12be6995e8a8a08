import * as http from 'node:http';
import * as https from 'node:https';
import type { Duplex } from 'node:stream';
import { loadPeer } from '@keel/options';
import { cutReply, type Stage } from '@keel/platform';
import { BadRequestException, HttpException } from '@nestjs/common';
import type { ProxyServer } from 'http-proxy-3';
import { IDLE_TIMEOUT } from '../calls/http-transport.js';
import type { ProxyDefinition } from '../yaml/deployment.schema.js';
import { targetUrl } from './target-url.js';

/** Streams the requests under one prefix to another server. */
export class ReverseProxy {
  readonly prefix: string;
  private readonly agent: http.Agent;
  private readonly timedOut = new WeakSet<http.IncomingMessage>();
  private readonly answered = new WeakSet<Duplex>();

  private constructor(
    private readonly definition: ProxyDefinition,
    private readonly proxy: ProxyServer,
  ) {
    const { Agent } = definition.target.toLowerCase().startsWith('https:') ? https : http;
    this.prefix = definition.prefix;
    this.agent = new Agent({ keepAlive: true, timeout: IDLE_TIMEOUT });
    proxy.on('proxyReq', (outgoing, request) => {
      outgoing.prependOnceListener('timeout', () => this.timedOut.add(request));
    });
    proxy.on('proxyRes', (incoming, _request, response) => {
      // A stream of events may be silent for long, and its client needs the head at once.
      incoming.socket.setTimeout(0);
      if (incoming.headers['content-length'] === undefined) {
        process.nextTick(() => response.flushHeaders());
      }
      // Or the client would wait for the rest of a reply that broke off.
      incoming.once('error', () => cutReply(response));
    });
    proxy.on('proxyReqWs', (outgoing, _request, socket) => {
      const timer = setTimeout(() => outgoing.destroy(), definition.timeout);
      const onAnswer = (): void => void this.answered.add(socket);
      outgoing.once('upgrade', onAnswer).once('response', onAnswer);
      outgoing.once('close', () => clearTimeout(timer));
      socket.once('close', () => outgoing.destroy());
    });
  }

  static async create(definition: ProxyDefinition): Promise<ReverseProxy> {
    const library = await loadPeer(
      'http-proxy-3',
      '"reverse-proxies"',
      () => import('http-proxy-3'),
    );
    const { target } = definition;
    // With toProxy, the path goes on as it came.
    const options = { target, changeOrigin: true, xfwd: true, toProxy: true };
    return new ReverseProxy(definition, library.createProxyServer(options));
  }

  readonly serve: Stage = (request, response, next) => {
    const { url, method, headers } = request;
    // http-proxy-3 would declare such a body empty and then send it, as a second request.
    if ((method === 'DELETE' || method === 'OPTIONS') && headers['transfer-encoding']) {
      next(new HttpException(`A proxied ${method} needs a Content-Length.`, 411));
      return;
    }
    const target = targetUrl(this.definition, url);
    if (target === undefined) {
      next(new BadRequestException('A proxied path must not step up with "..".'));
      return;
    }
    const options = { agent: this.agent, proxyTimeout: this.definition.timeout };
    withUrl(request, target, () => {
      this.proxy.web(request, response, options, (cause) => {
        if (response.headersSent) cutReply(response);
        else next(gatewayError(this.timedOut.has(request) ? 504 : 502, cause));
      });
    });
  };

  upgrade(request: http.IncomingMessage, socket: Duplex, head: Buffer): void {
    const refuse = (status: number): void => {
      const line = `HTTP/1.1 ${status} ${String(http.STATUS_CODES[status])}`;
      socket.end(`${line}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () =>
        socket.destroy(),
      );
    };
    socket.on('error', () => socket.destroy());
    const target = targetUrl(this.definition, request.url);
    const hasBody =
      request.headers['transfer-encoding'] ?? Number(request.headers['content-length']);
    if (target === undefined || hasBody) {
      refuse(400);
      return;
    }
    withUrl(request, target, () => {
      this.proxy.ws(request, socket, head, {}, () => {
        if (!this.answered.has(socket) && socket.writable) refuse(502);
      });
    });
  }

  close(): void {
    this.agent.destroy();
  }
}

function gatewayError(statusCode: 502 | 504, cause: unknown): HttpException {
  const message = http.STATUS_CODES[statusCode];
  return new HttpException({ statusCode, message }, statusCode, { cause });
}

/** Logs and error replies must still see the URL that the client sent. */
function withUrl(request: http.IncomingMessage, url: string, read: () => void): void {
  const original = request.url;
  request.url = url;
  try {
    read();
  } finally {
    request.url = original;
  }
}
