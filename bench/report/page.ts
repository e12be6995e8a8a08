import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ROOT } from '../harness/compile.js';
import type { Row } from '../harness/trial.js';
import { drawChart } from './chart.js';
import { readRuns, writeFormatted, type Run } from './results-file.js';
import type { RowResult } from './row-result.js';
import { cellsOf, describeTarget } from './wording.js';

const PAGE = join(ROOT, 'docs/performance.md');
const CHART = join(ROOT, 'docs/performance.svg');
const START = '<!-- results:start -->';
const END = '<!-- results:end -->';

/** The tables after the first, by the prefix of their rows' ids. */
const SIDE_TABLES = {
  'level-': "Compression at the peer's own level",
  'floor-': 'Against a server that does the least possible',
  'lag-': 'The database 1 ms away',
  'start-': 'Start-up',
};

type Results = Partial<Record<string, RowResult>>;

/** Writes the tables and the chart from bench/results.json. */
export async function renderPage(rows: readonly Row[]): Promise<void> {
  const page = await readFile(PAGE, 'utf8');
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`${PAGE} needs the lines ${START} and ${END}.`);

  const runs = readRuns();
  const results: Results = Object.fromEntries(runs.flatMap((run) => Object.entries(run.rows)));
  const prefixes = Object.keys(SIDE_TABLES);
  const mainRows = rows.filter(({ id }) => !prefixes.some((prefix) => id.startsWith(prefix)));
  const blocks = [
    page.slice(0, start) + START,
    ...runs.map((run) => describeRun(run, runs.length > 1)),
    tableOf(mainRows, results),
    ...Object.entries(SIDE_TABLES).flatMap(([prefix, heading]) => {
      const own = rows.filter(({ id }) => id.startsWith(prefix));
      return [`### ${heading}`, tableOf(own, results)];
    }),
    page.slice(end),
  ];
  await writeFormatted(PAGE, blocks.join('\n\n'));
  await writeFile(CHART, drawChart(mainRows, results));
}

function describeRun({ setup, rows }: Run, nameRows: boolean): string {
  const packages = Object.entries(setup.packages).map(([name, version]) => `${name} ${version}`);
  const ids = Object.keys(rows).map((id) => `\`${id}\``);
  return (
    `Measured on ${setup.date} on ${setup.hardware}, with Node ${setup.node}, ` +
    `${packages.join(', ')}${nameRows ? `: ${ids.join(', ')}` : ''}.`
  );
}

function tableOf(rows: readonly Row[], results: Results): string {
  const hasTargets = rows.some(({ target }) => target);
  const lines = rows.map((row) => {
    const result = results[row.id];
    const cells = result && cellsOf(row, result);
    const verdict = cells?.verdict === 'short' ? '**short**' : cells?.verdict;
    return [
      ...[row.title, row.peer, cells?.ours, cells?.peer, cells?.comparison ?? 'not measured'],
      ...(hasTargets ? [describeTarget(row), verdict] : []),
      ...[cells?.details, `\`${row.id}\``],
    ];
  });
  const head = [
    ...['Row', 'Against', 'Ours', 'Theirs', 'Ratio'],
    ...(hasTargets ? ['Target', 'Verdict'] : []),
    ...['Also', 'Id'],
  ];
  return [head, head.map(() => '---'), ...lines].map((line) => `|${line.join('|')}|`).join('\n');
}
