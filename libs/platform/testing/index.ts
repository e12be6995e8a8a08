export * from './adapters.js';
export * from './nest-versions.js';
export * from './prisma-client.js';
export * from './processes.js';
export * from './raw-request.js';
export * from './recording-logger.js';
export * from './system-programs.js';
export * from './waiting.js';
