// Under `npm run test:versions`, the root is that of a set, and another Nest lies further up.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { TestProcess } from '@keel/testing';

const root = new URL('../../../', import.meta.url);
const read = (file: URL) => JSON.parse(readFileSync(file, 'utf8'));

const { packages } = read(new URL('package-lock.json', root));
const declared = { ...packages[''].dependencies, ...packages[''].devDependencies };
const names = Object.keys(declared).filter((name) => /^(@nestjs\/(?!cli$).+|pg)$/.test(name));
const expected = names.map((name) => {
  const path = `node_modules/${name}`;
  return { folder: new URL(`${path}/`, root).href, version: packages[path].version };
});

function packageOf(file: string) {
  const [folder] = /^.*\/node_modules\/(@[^/]+\/)?[^/]+\//.exec(file)!;
  return { folder, version: read(new URL('package.json', folder)).version };
}

describe("the lock file's Nest and pg", () => {
  it('are what a suite loads', () => {
    expect(names).toContain('@nestjs/core');
    expect(names.map((name) => packageOf(import.meta.resolve(name)))).toEqual(expected);
  });

  it('are what a child process loads', async () => {
    const program = fileURLToPath(new URL('resolved-packages.ts', import.meta.url));
    const child = TestProcess.typescript(program, names);
    expect([await child.exited, child.output]).toEqual([0, expect.any(String)]);
    expect(JSON.parse(child.output).map(packageOf)).toEqual(expected);
  });

  it('have no second copy for another package to load', () => {
    const copies = Object.keys(packages).filter((path) =>
      names.some((name) => path.endsWith(`/node_modules/${name}`)),
    );
    // MikroORM pins a pg of its own, as it does in users' apps, and is handed our pool in its place.
    expect(
      copies.filter((path) => !/@mikro-orm\/postgresql\/node_modules\/pg$/.test(path)),
    ).toEqual([]);
  });
});
