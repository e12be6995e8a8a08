// Rewrites a dependency's source as it loads, as a later version of it might read.
import type { LoadHook } from 'node:module';

const [folder = '', from = '', to = ''] = JSON.parse(process.env.MOVE ?? '[]') as string[];

export const rewritten = (file: string, source: string) =>
  folder !== '' && file.includes(`/node_modules/${folder}`) ? source.replaceAll(from, to) : source;

export const load: LoadHook = async (url, context, nextLoad) => {
  const loaded = await nextLoad(url, context);
  if (loaded.format !== 'module') return loaded;
  return { ...loaded, source: rewritten(url, Buffer.from(loaded.source as string).toString()) };
};
