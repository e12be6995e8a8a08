import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { nodeResponse } from '@keel/platform';
import { StreamableFile, type ExecutionContext } from '@nestjs/common';

/** Readies a stream that a handler has returned for a source that still queries. */
export function tendStream(value: unknown, execution: ExecutionContext): void {
  const stream = value instanceof StreamableFile ? value.getStream() : value;
  if (!(stream instanceof Readable) || execution.getType() !== 'http') return;
  // Nest pipes it from outside the interceptors, where there is no tenant.
  stream._read = AsyncResource.bind(stream._read.bind(stream));
  // pipe() leaves its source paused when the client goes away, with its connection still out.
  const response = nodeResponse(execution.switchToHttp().getResponse());
  if (response.closed) stream.destroy();
  else response.once('close', () => response.writableFinished || stream.destroy());
}
