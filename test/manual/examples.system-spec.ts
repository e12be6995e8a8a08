import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generatePrisma } from '@keel/testing';
import ts from 'typescript';

const root = fileURLToPath(new URL('../..', import.meta.url));
const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(join(root, page), 'utf8');

/** Type-checks each text as a module of its own, and lists the errors. */
function typeErrors(examples: Map<string, string>, generated: string) {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), (path) =>
    ts.sys.readFile(path),
  );
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  options.rootDirs = [join(root, 'docs'), generated];
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => examples.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram([...examples.keys()], options, host);
  return [...examples.keys()].flatMap((path) =>
    ts
      .getPreEmitDiagnostics(program, program.getSourceFile(path))
      .map((error) => ts.formatDiagnostic(error, host)),
  );
}

describe('the manual', () => {
  it('has TypeScript examples that compile', async () => {
    await using prisma = await generatePrisma(
      /```prisma\n(.*?)```/s.exec(textOf('docs/prisma.md'))![1]!,
    );
    const examples = new Map<string, string>();
    for (const page of pages) {
      for (const { 1: code, index } of textOf(page).matchAll(
        /^ *```(?:ts|typescript)\n(.*?)^ *```/gms,
      )) {
        examples.set(
          join(root, `${page}.line-${textOf(page).slice(0, index).split('\n').length}.ts`),
          code!,
        );
      }
    }
    expect(examples.size).toBeGreaterThan(20);
    // One wrong example shows that errors are found at all.
    examples.set(join(root, 'wrong.ts'), "import { NoSuchThing } from 'nest-keel/cors';");
    expect(typeErrors(examples, prisma.folder)).toEqual([
      expect.stringMatching(/^wrong\.ts.*NoSuchThing/),
    ]);
  });

  it.each(pages)('has no broken link in %s', (page) => {
    const prose = textOf(page).replace(/```.*?```|`[^`\n]*`/gs, '');
    const links = [...prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)];
    const broken = links.filter(([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      if (target.startsWith('..') || !existsSync(join(root, target))) return true;
      if (anchor === undefined) return false;
      const headings = [...textOf(target).matchAll(/^#+ (.*)/gm)];
      return !headings.some(
        ([, title]) =>
          title!
            .toLowerCase()
            .replace(/[^\w -]/g, '')
            .replaceAll(' ', '-') === anchor,
      );
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });
});
