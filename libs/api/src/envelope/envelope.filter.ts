import { nodeResponse, type LastResortFilter } from '@keel/platform';
import { Injectable, type ArgumentsHost, type HttpServer } from '@nestjs/common';
import { BaseExceptionFilter, HttpAdapterHost } from '@nestjs/core';
import { envelopeErrorFormat } from './error-envelope.js';

const JSON_TYPE = 'application/json; charset=utf-8';

/** Answers errors in an app without RecoveryModule. */
@Injectable()
export class EnvelopeFilter implements LastResortFilter {
  private nestFilter: BaseExceptionFilter | undefined;

  constructor(private readonly adapterHost: HttpAdapterHost) {}

  covers(host: ArgumentsHost): boolean {
    return host.getType() === 'http';
  }

  catch(error: unknown, host: ArgumentsHost): void {
    // Nest still decides the status, what to reveal and what to log. Only the shape changes.
    this.nestFilter ??= new BaseExceptionFilter(enveloping(this.adapterHost.httpAdapter));
    this.nestFilter.catch(error, host);
  }
}

function enveloping(adapter: HttpServer): HttpServer {
  const reply = (response: object, body: object, status: number): unknown => {
    // Fastify hands over Node's own response for an error in a middleware.
    const isNodeResponse = nodeResponse(response) === response;
    // The handler may have chosen another type before it failed.
    if (isNodeResponse) nodeResponse(response).setHeader('Content-Type', JSON_TYPE);
    else adapter.setHeader(response, 'Content-Type', JSON_TYPE);
    return adapter.reply(response, envelopeErrorFormat({ status, body }).body, status);
  };
  return Object.assign(Object.create(adapter) as HttpServer, { reply });
}
