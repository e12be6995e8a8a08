import type { NodeMiddleware } from '@keel/platform';
import type { CorsOptions } from '../options/cors.options.js';
import { compilePolicy } from '../policy/create-policy.js';
import { andThen } from '../policy/verdict.js';
import { CorsReporter } from './cors.reporter.js';
import { CorsResponder } from './cors.responder.js';
import { isPreflight } from './request-kind.js';

/**
 * One policy as middleware for any Node server.
 * @throws ConfigError with every problem.
 */
export function corsMiddleware(options: CorsOptions): NodeMiddleware {
  const policy = compilePolicy('corsMiddleware', options, "the middleware's policy");
  const responder = new CorsResponder(new CorsReporter());

  return (request, response, next) => {
    if (!isPreflight(request)) {
      void andThen(policy.judge(request), (verdict) => {
        responder.decorate(request, response, verdict, policy.variesByOrigin);
        next();
      });
      return;
    }
    void andThen(policy.judgePreflight(request, false), (verdict) => {
      // Earlier middleware, such as a timeout, may have answered while a callback ran.
      if (response.headersSent) return;
      if (verdict.allowed && policy.continuesPreflight) {
        responder.continuePreflight(response, verdict);
        responder.handOver(response, verdict);
        next();
      } else {
        responder.answerPreflight(request, response, verdict, policy.successStatus);
      }
    });
  };
}
