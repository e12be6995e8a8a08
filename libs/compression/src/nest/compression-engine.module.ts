import { EngineModule } from '@keel/platform';
import { CompressionEngine } from './compression.engine.js';

@EngineModule({ providers: [CompressionEngine], exports: [CompressionEngine] })
export class CompressionEngineModule {}
