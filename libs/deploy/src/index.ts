export { RemoteCallError, type RemoteCallReason } from './wire/remote-call.error.js';
export { DeployModule } from './deploy.module.js';
export type { DeployOptions, ServiceFactory } from './deploy.options.js';
export type { DeployWarning } from './risks/deploy-warnings.js';
export type { RouteConvention } from './routes/conventions.js';
export { Route, type RouteOptions } from './routes/route.decorator.js';
export { runServer, type RunningServer, type RunServerOptions } from './server/run-server.js';
export {
  InjectService,
  InjectServiceConfig,
  type InjectServiceOptions,
} from './services/inject-service.decorator.js';
export { ServiceRegistry, type Lazy } from './instances/service-registry.js';
export { Service, type ServiceOptions } from './services/service.decorator.js';
