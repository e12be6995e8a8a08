import {
  BooleanOption,
  FunctionOption,
  isRecord,
  IssueCollector,
  MapOption,
  Option,
  optionKeys,
  readOptions,
} from '@keel/options';
import type { CorsModuleOptions } from './cors.options.js';
import { completePolicy, PolicySchema, readPolicy, type PolicySettings } from './policy.schema.js';

class ModuleSchema extends PolicySchema {
  @MapOption(Option({ read: readPolicy })) policies = new Map<string, PolicySettings>();
  @FunctionOption() resolvePolicy?: CorsModuleOptions['resolvePolicy'];
  @BooleanOption() rejectDisallowedOrigins = false;
  @BooleanOption() debug = false;
}

export interface ModuleSettings extends Readonly<Omit<ModuleSchema, keyof PolicySchema>> {
  /** Absent when the options have no policy key. */
  readonly policy: PolicySettings | undefined;
}

/** @throws ConfigError with every problem. */
export function parseModuleOptions(input: unknown): ModuleSettings {
  const issues = new IssueCollector();
  const read = readOptions(ModuleSchema, input, issues);
  const { policies, resolvePolicy, rejectDisallowedOrigins, debug, ...own } = read;
  const hasPolicy = isRecord(input) && optionKeys(PolicySchema).some((key) => key in input);
  const policy = hasPolicy ? completePolicy(own, input, issues) : undefined;
  issues.throwIfAny('CorsModule');
  return { policy, policies, resolvePolicy, rejectDisallowedOrigins, debug };
}
