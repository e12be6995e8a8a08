// A BullMQ job carries its tenant in its options, which are stored with it and kept on a retry.
import { DbError } from '@keel/db-errors';
import { propertyOf } from '../sources/source.js';

const OPTION = 'keel';
const FORMAT = 1;

export type JobOptions = Readonly<Record<string, unknown>> | undefined;

/** A job of `addBulk`, a scheduler's template, or a node of a flow. */
export interface JobSpec {
  readonly opts?: JobOptions;
  readonly children?: readonly JobSpec[];
}

/** The option is ours alone: one that was copied from another job, or sent by a client, goes. */
export function stamped(options: JobOptions, tenant: string | undefined): JobOptions {
  if (tenant !== undefined) return { ...options, [OPTION]: { format: FORMAT, tenant } };
  if (!options || !(OPTION in options)) return options;
  const { [OPTION]: _copied, ...rest } = options;
  return rest;
}

export function stampedSpec(spec: JobSpec, tenant: string | undefined): JobSpec {
  const opts = stamped(spec.opts, tenant);
  const children = spec.children?.map((child) => stampedSpec(child, tenant));
  return { ...spec, ...(opts && { opts }), ...(children && { children }) };
}

function stampOf(job: unknown): { format?: unknown; tenant?: unknown } | undefined {
  return propertyOf(propertyOf(job, 'opts'), OPTION) as object | undefined;
}

export function tenantOf(job: unknown): string | undefined {
  const { format, tenant } = stampOf(job) ?? {};
  return format === FORMAT && typeof tenant === 'string' ? tenant : undefined;
}

export function assertFormat(job: unknown): void {
  const { format = FORMAT } = stampOf(job) ?? {};
  if (format === FORMAT) return;
  throw new DbError(
    'unsupported-format',
    `This job's tenant has format ${JSON.stringify(format)}, and this version of nest-keel reads format ${FORMAT}. Upgrade nest-keel.`,
  );
}
