import { HttpException } from '@nestjs/common';

/** Why a call got no answer. */
export type RemoteCallReason = 'unreachable' | 'timeout' | 'bad-reply';

/**
 * A call to another process got no usable answer, so the method may or may not have run. HTTP
 * shows it as 504 for a timeout and otherwise as 502. Only its `cause` says where the call went.
 */
export class RemoteCallError extends HttpException {
  constructor(
    /** The name of the service that was called. */
    readonly service: string,
    /** The name of its method. */
    readonly method: string,
    /** Why there is no answer. */
    readonly reason: RemoteCallReason,
    cause?: unknown,
  ) {
    const [statusCode, error] =
      reason === 'timeout' ? [504, 'Gateway Timeout'] : [502, 'Bad Gateway'];
    const message = 'A service that this request needs did not answer.';
    super({ statusCode, error, message }, statusCode, { cause });
  }
}
