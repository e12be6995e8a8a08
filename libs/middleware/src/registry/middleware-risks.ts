import { Warnings, type Warning } from '@keel/options';
import { Logger } from '@nestjs/common';

export const SUBJECT = 'NamedMiddlewareModule';

export const MIDDLEWARE_WARNINGS = [
  'jwks-over-http',
  'token-without-expiry',
  'trusts-any-proxy',
  'unchecked-claim',
  'weak-key',
] as const;

/** The code of a warning about middleware. */
export type MiddlewareWarning = (typeof MIDDLEWARE_WARNINGS)[number];

export type MiddlewareRisk = Warning<MiddlewareWarning>;

/** What becomes of a risky set-up. An app has one registry, so one strict import makes it all strict. */
export class MiddlewareRisks {
  private readonly options = { strict: false, silence: [] as MiddlewareWarning[] };
  private readonly warnings = new Warnings<MiddlewareWarning>(SUBJECT, this.options, (message) =>
    new Logger('Middleware').warn(message),
  );

  configure(strict: boolean, silence: readonly MiddlewareWarning[]): void {
    this.options.strict ||= strict;
    this.options.silence.push(...silence);
  }

  /** Logs each once, or gives those that `strict` refuses. */
  sift(risks: readonly MiddlewareRisk[]): MiddlewareRisk[] {
    return this.warnings.sift(risks);
  }
}
