import type { Sample, SubjectSpec } from '../subjects/subject.js';
import type { SubjectProcess } from './subject-process.js';
import type { Workbench } from './workbench.js';

/** The name and unit of each figure that a row can show. */
export const FIGURES = {
  rate: { label: 'rate', unit: '/s' },
  micros: { label: 'time', unit: ' µs' },
  p99: { label: 'p99', unit: ' ms' },
  bytes: { label: 'body', unit: ' B' },
  largeRate: { label: '5 MB bodies', unit: '/s' },
  peakMemory: { label: 'peak memory', unit: ' MB' },
  logBytes: { label: 'log an error', unit: ' B' },
  callerCpu: { label: "caller's CPU a call", unit: ' µs' },
  addedLatency: { label: 'added latency', unit: ' ms' },
  bootTime: { label: 'boot', unit: ' ms' },
  wholeStart: { label: 'with module loading', unit: ' ms' },
  heap: { label: 'heap', unit: ' MB' },
  resident: { label: 'resident', unit: ' MB' },
} as const;

export type Figure = keyof typeof FIGURES;

/** One line of the report: a figure of one subject over the same figure of another. */
export interface Row {
  readonly id: string;
  readonly title: string;
  /** What the second subject is called in the report. */
  readonly peer: string;
  readonly subjects: readonly [ours: string, peer: string];
  readonly figure: Figure;
  /** Bounds on the ratio, and on the ratio of the bytes. With none, the row is only reported. */
  readonly target?: { atLeast?: number; atMost?: number; bytesAtMost?: number };
  /** Reports ours minus the peer's, in place of the ratio. */
  readonly difference?: boolean;
  /** More figures to show for both. */
  readonly details?: readonly Figure[];
}

export interface Pace {
  /** In seconds, for each subject. */
  readonly warmUp: number;
  readonly rounds: number;
  readonly seconds: number;
}

export const USUAL_PACE: Pace = { warmUp: 2, rounds: 12, seconds: 0.5 };

export interface Plan {
  readonly subjects: Readonly<Record<string, SubjectSpec>>;
  /** Throws on a wrong answer. It may give figures, which hold for every round. */
  readonly check?: (subject: SubjectProcess) => Promise<Sample | undefined>;
  /** One round. `checked` is what `check` gave. */
  readonly measure: (subject: SubjectProcess, seconds: number, checked: Sample) => Promise<Sample>;
}

/** Subjects that take turns under one workload, and the rows that compare them. */
export interface Trial {
  readonly rows: readonly Row[];
  readonly pace: Pace;
  /** For a figure that a process has only once: each round gets a new one, with no warm-up. */
  readonly processEachRound?: boolean;
  readonly plan: (workbench: Workbench) => Plan | Promise<Plan>;
}
