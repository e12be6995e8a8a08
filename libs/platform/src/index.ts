export type { BodyLimit } from './adapters/body-limit.js';
export { nodeRequest, nodeResponse } from './adapters/node-objects.js';
export { readyServer } from './adapters/ready-server.js';
export { replyOf, trackReplies, type Reply } from './adapters/reply.js';
export { clientAddressOf, declaredPathOf } from './adapters/request-facts.js';
export { serializedBody } from './adapters/serialized-body.js';
export { AdapterSetup } from './core/adapter-setup.js';
export { EngineModule } from './core/engine-module.decorator.js';
export { ErrorHandling, type LastResortFilter } from './core/error-handling.js';
export { GlobalEnhancers } from './core/global-enhancers.js';
export { KeelCoreModule } from './core/keel-core.module.js';
export { RequestHook, type Stage } from './core/request-hook.js';
export { RouteSetting, RouteSettings } from './core/route-settings.js';
export { RouteTable } from './core/route-table.js';
export type {
  ErrorFormatter,
  ErrorView,
  ExposedError,
  FormattedError,
} from './errors/error-format.js';
export { groupedMessages, isMessageList } from './errors/validation-messages.js';
export type { ResponseHead } from './http/head-draft.js';
export {
  beforeHeaders,
  editHead,
  gateHead,
  type HeadGate,
  type ResumeHead,
} from './http/head-editor.js';
export { allowsBody, isJsonType, isPlainRequestId } from './http/http-syntax.js';
export type { NodeMiddleware } from './http/node-middleware.js';
export { OutgoingHead } from './http/outgoing-head.js';
export { RequestContext } from './http/request-context.js';
export { originalUrlOf, pathOf, withoutQuery } from './http/request-url.js';
export { cutOnDestroy, cutReply, isAbandoned, isHttp2 } from './http/response-state.js';
export { addVary } from './http/vary.js';
export { addEnhancers, guardsOn, type AddedMetadata } from './nest/added-metadata.js';
export { closerOf, markListening, withholdSignals } from './nest/app-life-cycle.js';
export {
  copyMethodMetadata,
  declareParameterTypes,
  enhancersOf,
  injectionsOf,
  isSingleton,
  methodOf,
  methodsOf,
  parameterTypesOf,
  routeArgumentsOf,
  versionOf,
  withClassMetadata,
  withInjections,
} from './nest/class-metadata.js';
export { translateErrors } from './nest/error-translation.js';
export { bindToGateways } from './nest/gateway-filters.js';
export {
  addLastInterceptor,
  isEventStream,
  isOptionsHandler,
  replyDecoratorsOf,
} from './nest/handler-metadata.js';
export { hideAliases } from './nest/hidden-aliases.js';
export { MethodLink } from './nest/method-link.js';
export { exportFromModule } from './nest/module-metadata.js';
export { scanListenerModule, type ScannedModule } from './nest/module-scan.js';
export { declaredRoutes, discoverHandlers } from './nest/nest-routes.js';
export {
  hookPipelines,
  withBypass,
  type AroundHandler,
  type BuiltHandler,
} from './nest/pipeline-hooks.js';
export {
  builtInstance,
  lend,
  lendEnhancer,
  needsOf,
  providerAs,
  type TokenProvider,
} from './nest/scanned-providers.js';
export { hookSockets } from './nest/socket-hooks.js';
export { bindToStreams, type StreamWatcher } from './nest/stream-replies.js';
export {
  documentedProperty,
  documentedResponses,
  documentParameters,
  documentProperty,
  documentResponses,
  hideFromOpenApi,
  type OpenApiOptions,
  type OpenApiResponses,
} from './nest/swagger-metadata.js';
export { unloggedError } from './nest/unlogged-error.js';
export type { DeclaredRoute, RouteHandler } from './routes/route-handler.js';
export { relyOn } from './versions/reliance.js';
