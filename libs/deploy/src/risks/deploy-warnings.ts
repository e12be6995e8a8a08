import { MIDDLEWARE_WARNINGS, type MiddlewareWarning } from '@keel/middleware';
import { ConfigError, Warnings, type IssueCollector, type Warning } from '@keel/options';
import { Logger } from '@nestjs/common';
import type { SourcePositions } from '../yaml/source-positions.js';

const OWN_WARNINGS = [
  'calls-without-secret',
  'classes-disagree',
  'guarded-call',
  'middlewares-replaced',
  'service-without-routes',
  'unitless-timeout',
] as const;

export const DEPLOY_WARNINGS = [...OWN_WARNINGS, ...MIDDLEWARE_WARNINGS];

/** The code of a warning about a deployment, or about its middleware. */
export type DeployWarning = (typeof OWN_WARNINGS)[number] | MiddlewareWarning;

export type DeployRisk = Warning<DeployWarning>;

export interface Strictness {
  readonly strict: boolean;
  readonly silence: readonly DeployWarning[];
}

export function riskAt({ path }: IssueCollector, risk: Omit<DeployRisk, 'path'>): DeployRisk {
  return { ...risk, path };
}

/** Logs what is risky in a deployment, or under `strict` refuses it with its file and line. */
export class DeployWarnings {
  private readonly warnings: Warnings<DeployWarning>;

  constructor(
    readonly strictness: Strictness,
    private readonly positions: SourcePositions,
  ) {
    const log = (message: string): void => new Logger('DeployModule').warn(message);
    this.warnings = new Warnings('DeployModule', strictness, log);
  }

  report(risks: readonly DeployRisk[]): void {
    const refused = this.warnings.sift(risks);
    if (refused.length > 0)
      throw new ConfigError('DeployModule', this.positions.locateAll(refused));
  }
}
