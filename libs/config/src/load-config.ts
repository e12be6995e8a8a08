import {
  explained,
  isRecord,
  ListOption,
  Option,
  parseOptions,
  setConfigOrigin,
  StringOption,
  type ServerChoice,
} from '@keel/options';
import { IsObject } from 'class-validator';
import { findFiles } from './files/find-files.js';
import { readFile } from './files/read-file.js';
import { Problems } from './problems.js';
import { chooseServer } from './tree/choose-server.js';
import { childOf, entriesOf, locate, merge, type ConfigNode } from './tree/config-node.js';
import { Resolver } from './tree/resolver.js';
import { OVERRIDES, readSections, RESERVED_SECTIONS } from './tree/sections.js';

/** Where `loadConfig` takes variables and the choice of server from. */
export interface LoadConfigOptions {
  /** The variables for `${VAR}` and `KEEL_SERVER`. Default: `process.env`. */
  env?: Record<string, string | undefined>;
  /** The arguments that may hold `--server`. Default: those of the process. */
  argv?: string[];
  /** `deployment.server`. Default: `--server`, then `KEEL_SERVER`, then the only server. */
  server?: string;
}

class LoadConfigSchema implements LoadConfigOptions {
  @Option() @IsObject(explained('is not a map of variables.')) env: NodeJS.ProcessEnv = process.env;
  @ListOption(StringOption({ allowEmpty: true })) argv: string[] = process.argv.slice(2);
  @StringOption() server?: string;
}

/**
 * Reads YAML files, or folders of them, into one object. What stands under `configs` is at its
 * root, and the other sections keep their names.
 * @throws ConfigError with every problem, each with its file, line and column.
 */
export function loadConfig(
  paths: string | string[],
  options?: LoadConfigOptions,
): Record<string, unknown> {
  const sources = parseOptions('loadConfig', LoadConfigSchema, options);
  const problems = new Problems();
  const documents = findFiles(paths, problems).flatMap((file) => readFile(file, problems));
  // With a file unread, its keys would all be reported as missing.
  const isComplete = problems.count === 0;
  const root = mergeAll(documents.map((document) => readSections(document, problems)));
  if (!isComplete) problems.throwIfAny();

  const server = chooseServer(childOf(root, 'deployments'), sources, problems);
  const settings = mergeAll([childOf(root, 'configs'), ...overridesFor(root, server)]);
  const written = entriesOf(root).flatMap(([name]) => (name === 'configs' ? [] : name));
  for (const [key, { keyLocation }] of entriesOf(settings)) {
    if (!RESERVED_SECTIONS.includes(key) && !written.includes(key)) continue;
    const hint = 'Move it to the top level, or rename it.';
    problems.add([key], keyLocation, {
      code: 'invalid',
      message: 'This is the name of a section.',
      hint,
    });
  }

  const resolver = new Resolver(settings, sources.env, problems);
  const values = settings && resolver.resolve(settings, []);
  const sections = entriesOf(root)
    .filter(([name]) => name !== 'configs')
    .map(
      ([name, { node }]) =>
        [
          name,
          name === 'deployments'
            ? resolveDeployments(node, server, resolver)
            : resolver.resolve(node, [name]),
        ] as const,
    );
  problems.throwIfAny();

  const config = { ...(isRecord(values) && values), ...Object.fromEntries(sections) };
  setConfigOrigin(config, {
    server,
    sections: written,
    locate: (path) => {
      const tree = [...RESERVED_SECTIONS, ...written].includes(String(path[0])) ? root : settings;
      return tree && locate(tree, path);
    },
  });
  return config;
}

function mergeAll(nodes: readonly (ConfigNode | undefined)[]): ConfigNode | undefined {
  return nodes.reduce((merged, node) => (node ? merge(merged, node) : merged), undefined);
}

function overridesFor(
  root: ConfigNode | undefined,
  choice: ServerChoice | undefined,
): (ConfigNode | undefined)[] {
  if (!choice) return [];
  const deployment = childOf(childOf(root, 'deployments'), choice.deployment);
  const server = childOf(childOf(deployment, 'servers'), choice.server);
  return [childOf(deployment, OVERRIDES), childOf(server, OVERRIDES)];
}

/** A variable that only another deployment needs may be unset here. */
function resolveDeployments(
  deployments: ConfigNode,
  choice: ServerChoice | undefined,
  resolver: Resolver,
): Record<string, unknown> {
  const lenient = resolver.lenient();
  return Object.fromEntries(
    entriesOf(deployments).map(([name, { node }]) => [
      name,
      (name === choice?.deployment ? resolver : lenient).resolve(node, ['deployments', name]),
    ]),
  );
}
