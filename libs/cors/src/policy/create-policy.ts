import { IssueCollector, type ConfigIssue } from '@keel/options';
import type { CorsOptions, CorsPolicy } from '../options/cors.options.js';
import { readPolicy } from '../options/policy.schema.js';
import { CompiledPolicy } from './compiled-policy.js';

/**
 * Checks and compiles a policy for `resolvePolicy` to return. Make it once, not for each request.
 * @throws ConfigError with every problem.
 */
export function createCorsPolicy(options: CorsOptions): CorsPolicy {
  return compilePolicy('createCorsPolicy', options, 'the policy from resolvePolicy');
}

/** Every problem in one policy's options, which may come from anywhere. Empty if they are sound. */
export function validateCorsOptions(options: unknown): ConfigIssue[] {
  const issues = new IssueCollector();
  readPolicy(options, issues);
  return [...issues.issues];
}

/** @throws ConfigError that names `subject`. */
export function compilePolicy(subject: string, options: unknown, name: string): CompiledPolicy {
  const issues = new IssueCollector();
  const settings = readPolicy(options, issues);
  issues.throwIfAny(subject);
  return new CompiledPolicy(settings, name);
}
