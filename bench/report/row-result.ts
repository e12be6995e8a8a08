import type { Figure, Pace, Row } from '../harness/trial.js';
import type { Sample } from '../subjects/subject.js';

export interface Spread {
  readonly median: number;
  readonly min: number;
  readonly max: number;
}

export interface RowResult {
  readonly ours: Spread;
  readonly peer: Spread;
  /** Of each round's ratio or difference, so that both sides of it saw the same machine. */
  readonly comparison: Spread;
  /** Medians. */
  readonly details: Partial<Record<Figure, { ours: number; peer: number }>>;
  readonly pace: Pace;
}

export type Standing = 'met' | 'short' | 'reported';

export function summarize(row: Row, ours: Sample[], peer: Sample[], pace: Pace): RowResult {
  const [our, their] = [valuesOf(ours, row.figure), valuesOf(peer, row.figure)];
  const compared = our.map((value, round) => {
    const other = their[round] ?? NaN;
    return row.difference ? value - other : value / other;
  });
  const details = (row.details ?? []).map((figure) => {
    const medianOf = (samples: Sample[]): number => spreadOf(valuesOf(samples, figure)).median;
    return [figure, { ours: medianOf(ours), peer: medianOf(peer) }] as const;
  });
  return {
    ours: spreadOf(our),
    peer: spreadOf(their),
    comparison: spreadOf(compared),
    details: Object.fromEntries(details),
    pace,
  };
}

export function verdictOf({ target }: Row, { comparison, details }: RowResult): Standing {
  if (!target) return 'reported';
  const { atLeast = 0, atMost = Infinity, bytesAtMost } = target;
  const { bytes } = details;
  const bytesFit =
    bytesAtMost === undefined || (bytes !== undefined && bytes.ours <= bytes.peer * bytesAtMost);
  return comparison.median >= atLeast && comparison.median <= atMost && bytesFit ? 'met' : 'short';
}

function valuesOf(samples: Sample[], figure: Figure): number[] {
  return samples.map(({ [figure]: value }) => {
    if (value !== undefined && Number.isFinite(value)) return value;
    throw new Error(`A round gave no ${figure}.`);
  });
}

function spreadOf(values: number[]): Spread {
  const sorted = values.toSorted((first, second) => first - second);
  const at = (index: number): number => sorted.at(index) ?? NaN;
  const middle = (sorted.length - 1) / 2;
  const round = (value: number): number => Number(value.toPrecision(6));
  return {
    median: round((at(Math.floor(middle)) + at(Math.ceil(middle))) / 2),
    min: round(at(0)),
    max: round(at(-1)),
  };
}
