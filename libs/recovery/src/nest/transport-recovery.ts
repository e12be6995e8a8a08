import type { IncomingMessage } from 'node:http';
import { loadPeer } from '@keel/options';
import { unloggedError } from '@keel/platform';
import type { ArgumentsHost } from '@nestjs/common';
import { defer, mergeMap, type Observable } from 'rxjs';
import { diagnose, UNEXPECTED_MESSAGE } from '../failure/diagnosis.js';
import { propertyOf } from '../failure/error-summary.js';
import type { FailureSite } from '../failure/failure.js';
import { Incident } from '../failure/incident.js';
import { safeText } from '../failure/safe-text.js';
import type { FailureSink } from '../log/failure-sink.js';
import type { Policy } from '../recovery.schema.js';
import { requestIdOf } from '../reply/request-origin.js';

/** Records the failures of GraphQL, RPC and WebSocket handlers, and lets each transport answer. */
export class TransportRecovery {
  constructor(private readonly sink: FailureSink) {}

  recover(error: unknown, host: ArgumentsHost, policy: Policy): unknown {
    const { status } = diagnose(error);
    const isFailure = status >= 500 && !isMeantForCaller(error);
    if (isFailure) this.sink.record(new Incident(error, status, originOf(host)), policy, 'failed');

    // Nest's own filters would log the whole error again.
    const standIn = isFailure ? unloggedError(UNEXPECTED_MESSAGE) : error;
    if (host.getType() === 'ws') return answerGateway(standIn, host);
    if (host.getType() === 'rpc') return isFailure ? answerRpc(standIn, host) : undefined;
    throw error;
  }
}

/** What Nest does with a gateway's error when no filter takes it. */
export async function answerGateway(error: unknown, host: ArgumentsHost): Promise<void> {
  const { BaseWsExceptionFilter } = await loadPeer(
    '@nestjs/websockets',
    'Recovery in a gateway',
    () => import('@nestjs/websockets'),
  );
  new BaseWsExceptionFilter().catch(error, host);
}

function answerRpc(error: unknown, host: ArgumentsHost): Observable<unknown> {
  return defer(() =>
    loadPeer(
      '@nestjs/microservices',
      'Recovery in a microservice',
      () => import('@nestjs/microservices'),
    ),
  ).pipe(mergeMap(({ BaseRpcExceptionFilter }) => new BaseRpcExceptionFilter().catch(error, host)));
}

/** An RpcException, a WsException, or a GraphQLError with a code of the app's choosing. */
function isMeantForCaller(error: unknown): boolean {
  if (typeof propertyOf(error, 'getError') === 'function') return true;
  const code = propertyOf(propertyOf(error, 'extensions'), 'code');
  return typeof code === 'string' && code !== 'INTERNAL_SERVER_ERROR';
}

function originOf(host: ArgumentsHost): FailureSite {
  const source = host.getType<string>();
  if (source === 'ws') return { source, route: textOf(host.switchToWs().getPattern()) };
  if (source !== 'graphql') return { source };

  const [, , context, info] = host.getArgs<unknown[]>();
  const type = textOf(propertyOf(propertyOf(info, 'parentType'), 'name'));
  const field = textOf(propertyOf(info, 'fieldName'));
  const wrapped = propertyOf(context, 'req');
  const request = propertyOf(wrapped, 'raw') ?? wrapped;
  return {
    source,
    route: type && field && `${type}.${field}`,
    requestId: propertyOf(request, 'headers') ? requestIdOf(request as IncomingMessage) : undefined,
  };
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? safeText(value) : undefined;
}
