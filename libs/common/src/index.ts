export * from './public.js';

export { adapterReady } from './adapters/adapter-ready.js';
export { overrideBodyLimits, type BodyLimit } from './adapters/body-limit.js';
export { nodeRequest, nodeResponse } from './adapters/node-objects.js';
export { replyOf, trackReplies, type Reply } from './adapters/reply.js';
export { clientAddressOf, declaredPathOf } from './adapters/request-facts.js';

export {
  ErrorHandling,
  type ErrorFormatter,
  type ErrorView,
  type ExposedError,
  type FormattedError,
  type LastResortFilter,
} from './http/error-format.js';
export { HeadDraft, type ResponseHead } from './http/head-draft.js';
export { allowsBody, isJsonType, isPlainRequestId, pathOf } from './http/http-syntax.js';
export {
  asReply,
  replyStatus,
  skipEnvelope,
  skipsEnvelope,
  type PageMeta,
  type ReplyStatus,
  type SuccessEnvelope,
} from './http/reply.js';
export { RequestContext } from './http/request-context.js';
export { RequestHook, type Stage } from './http/request-hook.js';
export {
  addVary,
  applyWriteHead,
  beforeHeaders,
  editHead,
  type WriteHeadRest,
} from './http/response-headers.js';
export { groupedMessages, isMessageList } from './http/validation-messages.js';

export {
  declareSource,
  isOptionalProperty,
  rulesByProperty,
  WireRule,
  wireRuleOf,
  type FieldSource,
} from './input/field-declarations.js';
export type { InputField } from './input/input-fields.js';
export { documentInput } from './input/input-openapi.js';
export { InputSchema, isTypedInput, type InputRequest } from './input/input-schema.js';
export { InputError, type FieldError } from './input/input.error.js';
export { documentedProperty, documentProperty } from './input/openapi-metadata.js';

export {
  ListOption,
  MapOption,
  NestedOption,
  readerOf,
  type ValueReader,
} from './options/composite-options.js';
export { configOrigin, setConfigOrigin, type ServerChoice } from './options/config-origin.js';
export { configurableModule, withProvider } from './options/configurable-module.js';
export { IssueCollector, type Problem } from './options/issue-collector.js';
export { parseDuration, parseNumber } from './options/quantities.js';
export { Option, optionKeys, parseOptions, readOptions } from './options/read-options.js';
export { redactPasswords } from './options/redact.js';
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
} from './options/scalar-options.js';
export { didYouMean, foldName } from './options/suggest.js';
export { isRecord, parseBoolean, parseList } from './options/text-values.js';

export { declaredRoutes, discoverHandlers } from './routes/nest-routes.js';
export type { DeclaredRoute, RouteHandler } from './routes/route-handler.js';
export { RouteSetting, RouteSettings } from './routes/route-settings.js';
export { RouteTable } from './routes/route-table.js';

export { withDeadline } from './deadline.js';
export { KeelCoreModule } from './keel-core.module.js';
export { isThenable, type MaybePromise } from './maybe-promise.js';
export { loadPeer } from './optional-peer.js';
export { isPlain } from './plain-object.js';
export { decodeText } from './text-file.js';
