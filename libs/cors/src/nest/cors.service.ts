import { parseList } from '@keel/options';
import { isThenable } from '@keel/promises';
import { Injectable } from '@nestjs/common';
import { CorsReporter } from '../http/cors.reporter.js';
import type { CorsOptions, NormalizedCorsOptions } from '../options/cors.options.js';
import { CompiledPolicy } from '../policy/compiled-policy.js';
import { describeRefusal, type CorsExplanation, type CorsQuestion } from '../policy/explanation.js';
import { imagineRequests } from '../policy/imagined-request.js';
import { describePolicy, PolicyRegistry } from '../policy/policy-registry.js';
import type { Grant, Header, Verdict } from '../policy/verdict.js';
import { CorsJudge } from './cors.judge.js';
import { RoutePolicies } from './route-policies.js';

/** Reads, changes and explains the running app's policies. */
@Injectable()
export class CorsService {
  constructor(
    private readonly registry: PolicyRegistry,
    private readonly routes: RoutePolicies,
    private readonly judge: CorsJudge,
    private readonly reporter: CorsReporter,
  ) {}

  /**
   * Replaces the module's policy, or replaces or adds a named one, in one step.
   * @throws ConfigError, and then the old policy stays.
   */
  reconfigure(options: CorsOptions, policyName?: string): void {
    this.registry.replace(options, policyName);
  }

  /** Options that configure the same policy again: `{}` if the module has none of its own. */
  options(policyName?: string): NormalizedCorsOptions {
    const policy = this.registry.get(policyName);
    return policy instanceof CompiledPolicy ? policy.options() : {};
  }

  /**
   * Whether the module's policy, or a named one, allows an origin.
   * @throws Error if the policy's callback is asynchronous. `explain` waits for one.
   */
  allows(origin: string, policyName?: string): boolean {
    const { actual } = imagineRequests({ origin });
    const verdict = this.registry.get(policyName).judge(actual);
    // Never a promise, which `if (cors.allows(origin))` would take for a yes.
    if (!isThenable(verdict)) return verdict.allowed;
    throw new Error(
      `allows() cannot wait for the asynchronous callback of ${describePolicy(policyName)}. ` +
        'Use (await cors.explain({ origin, path })).allowed.',
    );
  }

  /** What a browser would make of a call; if it is refused, why, and what would allow it. */
  async explain(question: CorsQuestion): Promise<CorsExplanation> {
    const { preflight, actual } = imagineRequests(question);
    const isRouted = question.path !== undefined;
    const asBrowser = ({ verdict }: { verdict: Verdict }): Verdict =>
      question.credentials ? requireCredentials(verdict) : verdict;

    let verdict: Verdict | undefined;
    if (preflight) {
      const routes = isRouted ? this.routes.ofPreflight(preflight) : [undefined];
      verdict = asBrowser(await this.judge.preflight(preflight, routes));
    }
    if (!verdict || verdict.allowed) {
      const route = isRouted ? this.routes.ofRequest(actual) : undefined;
      verdict = asBrowser(await this.judge.actual(actual, route));
    }

    const outcome = { allowed: verdict.allowed, preflight: preflight !== undefined };
    if (!verdict.allowed) return { ...outcome, ...describeRefusal(verdict), exposedHeaders: [] };
    const exposed = parseList(headerOf(verdict, 'access-control-expose-headers') ?? '');
    const message = `Allowed by ${verdict.policy}.`;
    return { ...outcome, message, exposedHeaders: exposed.map(String) };
  }

  /** Turns debug mode on or off. */
  setDebug(on: boolean): void {
    this.reporter.isDebugging = on;
  }
}

function requireCredentials(verdict: Verdict): Verdict {
  if (!verdict.allowed || headerOf(verdict, 'access-control-allow-credentials')) return verdict;
  return { allowed: false, policy: verdict.policy, reason: 'credentials' };
}

function headerOf(grant: Grant, wanted: Header['name']): string | undefined {
  return grant.headers.find(({ name }) => name === wanted)?.value;
}
