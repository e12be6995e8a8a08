import { parseArgs } from 'node:util';
import { didYouMean, type ServerChoice } from '@keel/options';
import type { Problems } from '../problems.js';
import { childOf, entriesOf, type ConfigNode } from './config-node.js';

export interface ServerSources {
  readonly server?: string | undefined;
  readonly argv: readonly string[];
  readonly env: Readonly<Record<string, string | undefined>>;
}

/** The server that was asked for, or the only one. Files with no servers need no choice. */
export function chooseServer(
  deployments: ConfigNode | undefined,
  { server, argv, env }: ServerSources,
  problems: Problems,
): ServerChoice | undefined {
  const all = entriesOf(deployments).flatMap(([deployment, { node }]) =>
    entriesOf(childOf(node, 'servers')).map(([name]) => ({ deployment, server: name })),
  );
  if (all.length === 0 && server === undefined) return undefined;

  const asked = [server, serverFlag(argv), env.KEEL_SERVER]
    .map((name) => name?.trim())
    .find(Boolean);
  const exact = all.filter((choice) => fullName(choice) === asked);
  const fitting =
    exact.length > 0
      ? exact
      : all.filter(
          (choice) => asked === undefined || choice.deployment === asked || choice.server === asked,
        );
  if (fitting.length === 1) return fitting[0];

  const names = (fitting.length > 0 ? fitting : all).map(fullName);
  const choices = `Choose with --server or KEEL_SERVER: ${names.join(', ') || 'there are none'}.`;
  problems.add(
    ['deployments'],
    deployments?.location,
    asked !== undefined && fitting.length === 0
      ? {
          code: 'unknown',
          message: `There is no server ${JSON.stringify(asked)}.`,
          hint: didYouMean(asked, names) ?? choices,
        }
      : { code: 'missing', message: 'There are several servers.', hint: choices },
  );
  return undefined;
}

function fullName({ deployment, server }: ServerChoice): string {
  return `${deployment}.${server}`;
}

function serverFlag(argv: readonly string[]): string | undefined {
  const options = { server: { type: 'string' } } as const;
  const args = argv.map((argument) => argument.replace(/^-(?=server(=|$))/, '--'));
  const { server } = parseArgs({ args, options, strict: false }).values;
  return typeof server === 'string' ? server : undefined;
}
