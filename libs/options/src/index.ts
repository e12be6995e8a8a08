export {
  ListOption,
  MapOption,
  NestedOption,
  readerOf,
  type ValueReader,
} from './composite-options.js';
export { ConfigError, type ConfigIssue, type FileLocation } from './config-error.js';
export { configOrigin, setConfigOrigin, type ServerChoice } from './config-origin.js';
export { configurableModule, withProvider } from './configurable-module.js';
export { findPackage } from './find-package.js';
export { IssueCollector, type Problem } from './issue-collector.js';
export { loadIfInstalled, loadPeer } from './optional-peer.js';
export { isPlain } from './plain-object.js';
export { parseDuration, parseNumber, type Duration, type Size } from './quantities.js';
export { Option, optionKeys, parseOptions, readOptions } from './read-options.js';
export { redactPasswords } from './redact.js';
export {
  BooleanOption,
  ChoiceOption,
  DurationOption,
  explained,
  FunctionOption,
  IntegerOption,
  NumberOption,
  SizeOption,
  StringOption,
} from './scalar-options.js';
export { didYouMean, foldName } from './suggest.js';
export { decodeText } from './text-file.js';
export { isRecord, parseBoolean, parseList } from './text-values.js';
export { SilenceOption, Warnings, type StrictOptions, type Warning } from './warnings.js';
