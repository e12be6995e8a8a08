// Replaces a text in the files whose path holds `folder`, as they load.
import type { LoadHook } from 'node:module';

const [folder = '', from = '', to = ''] = JSON.parse(process.env.REWRITE ?? '[]') as string[];

export const rewritten = (file: string, source: string) =>
  folder !== '' && file.includes(folder) ? source.replaceAll(from, to) : source;

export const load: LoadHook = async (url, context, nextLoad) => {
  const loaded = await nextLoad(url, context);
  if (loaded.format !== 'module') return loaded;
  return { ...loaded, source: rewritten(url, Buffer.from(loaded.source as string).toString()) };
};
