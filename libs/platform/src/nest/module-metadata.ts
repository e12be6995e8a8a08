import type { FactoryProvider, Type } from '@nestjs/common';
import { relyOn } from '../versions/reliance.js';
import { KEYS, metadataList } from './metadata-keys.js';

/** Makes a module class that has providers and exports of its own provide and export one more. */
export function exportFromModule(module: Type, provider: FactoryProvider): void {
  const append = (key: string, item: unknown): void => {
    const change = `@Module() keeps its ${key} elsewhere`;
    relyOn('@nestjs/common', change, () => Reflect.hasMetadata(key, module));
    Reflect.defineMetadata(key, [...metadataList(key, module), item], module);
  };
  append(KEYS.providers, provider);
  append(KEYS.exports, provider.provide);
}
