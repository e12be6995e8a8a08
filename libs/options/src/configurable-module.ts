import {
  ConfigurableModuleBuilder,
  type ConfigurableModuleHost,
  type DynamicModule,
  type Provider,
} from '@nestjs/common';

/** `forRoot` and `forRootAsync` for a module whose exports every other module can inject. */
export function configurableModule<Options>(
  moduleName: string,
): ConfigurableModuleHost<Options, 'forRoot', 'create', object> {
  return new ConfigurableModuleBuilder<Options>({ moduleName })
    .setClassMethodName('forRoot')
    .setExtras<object>({}, (definition) => ({ ...definition, global: true }))
    .build();
}

/** A module's definition with one more provider: what `forRoot` has and the bare class lacks. */
export function withProvider(definition: DynamicModule, provider: Provider): DynamicModule {
  return { ...definition, providers: [...(definition.providers ?? []), provider] };
}
