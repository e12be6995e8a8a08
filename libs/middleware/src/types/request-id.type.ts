import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { explained, parseOptions, StringOption } from '@keel/options';
import { isPlainRequestId, nodeRequest, RequestContext } from '@keel/platform';
import { Matches } from 'class-validator';
import { withTraits } from '../chain/traits.js';
import type { TypeEntry } from '../registry/catalog.js';

class RequestIdSchema {
  @Matches(/^[\w-]+$/, explained('is not a header name.', { hint: 'Use one such as X-Trace-Id.' }))
  @StringOption()
  headerName: string = 'X-Request-Id';
}

export const requestIdType: TypeEntry = {
  create(config) {
    const { headerName } = parseOptions('request_id', RequestIdSchema, config);
    const key = headerName.toLowerCase();
    const assign = (request: IncomingMessage, response: ServerResponse): void => {
      const shared = RequestContext.of(request);
      const given = request.headers[key];
      const id = shared?.requestId ?? (isPlainRequestId(given) ? given : randomUUID());
      if (shared) shared.requestId = id;
      request.headers[key] = id;
      response.setHeader(headerName, id);
    };
    return withTraits({ onArrival: assign }, (context, next) => {
      assign(nodeRequest(context.request), context.response);
      return next();
    });
  },
};
