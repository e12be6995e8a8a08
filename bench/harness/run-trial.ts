import type { Profiler } from 'node:inspector';
import type { Sample, SubjectSpec } from '../subjects/subject.js';
import type { SubjectProcess } from './subject-process.js';
import type { Pace, Plan, Row, Trial } from './trial.js';
import type { Workbench } from './workbench.js';

export interface TrialOptions {
  readonly pace: Pace;
  readonly profile: boolean;
  /** Makes our side answer wrongly. */
  readonly faulty: boolean;
  readonly onStep: (step: string) => void;
}

/** A subject's sample of each round, and its profile if one was asked for. */
export interface Outcome {
  readonly samples: Sample[];
  profile?: Profiler.Profile;
}

/** One subject's part in a trial. */
class Entrant {
  readonly outcome: Outcome = { samples: [] };
  private running: { subject: SubjectProcess; checked: Sample } | undefined;

  constructor(
    readonly name: string,
    private readonly plan: Plan,
    private readonly spec: SubjectSpec,
    private readonly profiled: boolean,
  ) {}

  async start(workbench: Workbench, profileFromStart: boolean): Promise<void> {
    const subject = await workbench.start(this.name, this.spec, profileFromStart && this.profiled);
    this.running = { subject, checked: (await this.plan.check?.(subject)) ?? {} };
  }

  async warmUp(seconds: number): Promise<void> {
    await this.load(seconds);
    if (this.profiled) await this.running?.subject.startProfile();
    await this.running?.subject.pin();
  }

  async round(seconds: number): Promise<void> {
    this.outcome.samples.push(await this.load(seconds));
  }

  async finish(): Promise<void> {
    if (!this.running) return;
    const { subject } = this.running;
    if (this.profiled) this.outcome.profile = await subject.stopProfile();
    await this.plan.check?.(subject);
    await subject.stop();
  }

  private async load(seconds: number): Promise<Sample> {
    if (!this.running) throw new Error('It has not started.');
    const { subject, checked } = this.running;
    const sample = await this.plan.measure(subject, seconds, checked);
    await subject.settle();
    return { ...checked, ...sample };
  }
}

/** Runs only the subjects that `rows` compare. */
export async function runTrial(
  workbench: Workbench,
  trial: Trial,
  rows: readonly Row[],
  options: TrialOptions,
): Promise<Map<string, Outcome>> {
  const { pace, onStep } = options;
  const step = async (entrant: Entrant, label: string, work: Promise<void>): Promise<void> => {
    onStep(`${label}, ${entrant.name}`);
    await work.catch((cause: unknown) => {
      throw new Error(`${entrant.name}, ${label}: ${(cause as Error).message}`, { cause });
    });
  };
  const wholeLife = async (entrant: Entrant): Promise<void> => {
    await entrant.start(workbench, true);
    await entrant.round(pace.seconds);
    await entrant.finish();
  };

  try {
    onStep('preparing');
    const entrants = entrantsOf(await trial.plan(workbench), rows, options);
    const lasting = trial.processEachRound ? [] : entrants;
    // All must have ended or started before a failure stops them.
    const starts = lasting.map((each) => step(each, 'start', each.start(workbench, false)));
    await Promise.allSettled(starts);
    await Promise.all(starts);
    for (const each of lasting) await step(each, 'warm-up', each.warmUp(pace.warmUp));

    for (let round = 1; round <= pace.rounds; round++) {
      // The order turns round, so that a machine that drifts favours nobody.
      for (const each of round % 2 === 1 ? entrants : entrants.toReversed()) {
        const work = trial.processEachRound ? wholeLife(each) : each.round(pace.seconds);
        await step(each, `round ${round} of ${pace.rounds}`, work);
      }
    }
    for (const each of lasting) await step(each, 'last check', each.finish());
    return new Map(entrants.map(({ name, outcome }) => [name, outcome]));
  } finally {
    await workbench.stopProcesses();
  }
}

function entrantsOf(plan: Plan, rows: readonly Row[], options: TrialOptions): Entrant[] {
  return Object.entries(plan.subjects)
    .filter(([name]) => rows.some(({ subjects }) => subjects.includes(name)))
    .map(([name, spec]) => {
      const isOurs = rows.some(({ subjects }) => subjects[0] === name);
      const faulty = isOurs && options.faulty;
      const given = { ...spec, options: { ...spec.options, faulty } } as SubjectSpec;
      return new Entrant(name, plan, given, isOurs && options.profile);
    });
}
