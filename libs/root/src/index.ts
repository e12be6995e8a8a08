export {
  ConfigError,
  type ConfigIssue,
  type Duration,
  type FileLocation,
  type Size,
} from '@keel/options';
export type { NodeMiddleware } from '@keel/platform';
