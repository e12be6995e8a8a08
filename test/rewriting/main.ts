// Runs the program at the URL in ENTRY, with the change in REWRITE made to its source.
import { Module, register } from 'node:module';
import { rewritten } from './rewrite.js';

register('./rewrite.js', import.meta.url);
const loader = Module.prototype as any;
const compile = loader._compile;
loader._compile = function (source, file, ...rest) {
  return compile.call(this, rewritten(file, source), file, ...rest);
};

await import(process.env.ENTRY!);
