// Express's adapter has no public way to give one request a limit of its own.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { relyOn } from '../versions/reliance.js';
import type { BodyLimit, BodyLimitOf } from './body-limit.js';

type Next = (error?: unknown) => void;
type Parser = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

interface ExpressParsing {
  use(parser: Parser): unknown;
  useBodyParser: (type: string, rawBody: boolean, options?: object) => unknown;
  registerParserMiddleware: (prefix?: string, rawBody?: boolean) => unknown;
}

const NO_PARSERS_YET = { isMiddlewareApplied: { value: () => false } };

/** A parser's limit is fixed when it is made, so each gets a twin for every limit in use. */
export function overrideExpressLimits(
  given: AbstractHttpAdapter,
  limitOf: BodyLimitOf,
): () => void {
  const adapter = given as unknown as ExpressParsing;
  const { useBodyParser, registerParserMiddleware } = adapter;
  const mountingWith = (use: (parser: Parser) => unknown): unknown =>
    Object.create(adapter, { use: { value: use } });

  const mount = (parser: Parser, type: string, rawBody: boolean, options?: object): void => {
    const twins = new Map<number, Parser>();
    const twinFor = (limit: number): Parser => {
      if (!twins.has(limit)) {
        const keeper = mountingWith((twin) => twins.set(limit, twin));
        useBodyParser.call(keeper, type, rawBody, { ...options, limit });
      }
      return twins.get(limit) ?? parser;
    };
    const chooser: Parser = (request, response, next) => {
      const limit = limitOf(request);
      if (limit) parseWithin(limit, (done) => twinFor(limit.bytes)(request, response, done), next);
      else parser(request, response, next);
    };
    // Nest tells by this name whether the app already has such a parser.
    adapter.use(Object.defineProperty(chooser, 'name', { value: parser.name }));
  };

  adapter.useBodyParser = (type, rawBody, options) => {
    const mounter = mountingWith((parser) => mount(parser, type, rawBody, options));
    useBodyParser.call(mounter, type, rawBody, options);
    return adapter;
  };
  adapter.registerParserMiddleware = (prefix, rawBody = false) => {
    const mounter = mountingWith((parser) => {
      if (parser.name === 'jsonParser') mount(parser, 'json', rawBody);
      else mount(parser, 'urlencoded', rawBody, { extended: true });
    });
    return registerParserMiddleware.call(mounter, prefix, rawBody);
  };

  return () => {
    relyOn('@nestjs/platform-express', 'it sets its body parsers up in another way', () => {
      const names: string[] = [];
      const recorder = mountingWith((parser) => names.push(parser.name));
      useBodyParser.call(recorder, 'json', false);
      registerParserMiddleware.call(Object.create(recorder as object, NO_PARSERS_YET));
      return names.join() === 'jsonParser,jsonParser,urlencodedParser';
    });
  };
}

/** Express's parsers report an excess only when the client has sent all of it, which may be never. */
function parseWithin(limit: BodyLimit, parse: (done: Next) => void, next: Next): void {
  const state = { isDone: false };
  const finish: Next = (error) => {
    if (state.isDone) return;
    state.isDone = true;
    next(error);
  };
  const cancel = limit.enforce(finish);
  if (state.isDone) return;
  parse((error) => {
    cancel();
    finish(error);
  });
}
