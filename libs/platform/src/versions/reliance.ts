import { Logger } from '@nestjs/common';
import { installedVersion } from './installed-version.js';

/** The packages that this library knows more of than their documentation says. */
export type Host =
  | `@nestjs/${'common' | 'core' | 'platform-express' | 'platform-fastify' | 'websockets'}`
  | `@nestjs/${'bullmq' | 'cache-manager' | 'cqrs' | 'microservices' | 'schedule'}`
  | '@mikro-orm/core'
  | `@prisma/${'adapter-pg' | 'client'}`
  | 'bullmq'
  | 'express'
  | 'fastify'
  | 'sequelize'
  | 'typeorm';

const REMEDY =
  'nest-keel supports Nest 11.1.4 to 12, with Express 5 or Fastify 5. ' +
  'Change that version, or upgrade nest-keel.';

const ORM_REMEDY = 'Go back to an earlier version of it, or upgrade nest-keel.';
const ORM = /^(@prisma\/|@mikro-orm\/|sequelize$|typeorm$)/;

/** @param change What has changed in the package, as the end of a sentence. */
export function unsupported(host: Host, change: string, options?: ErrorOptions): Error {
  const error = new Error(
    `nest-keel cannot run on ${describe(host)}: ${change}. ${ORM.test(host) ? ORM_REMEDY : REMEDY}`,
    options,
  );
  return Object.assign(error, { code: 'unsupported-version' });
}

/** Throws `unsupported` unless `holds` gives true. Call it at start-up. */
export function relyOn(host: Host, change: string, holds: () => boolean): void {
  try {
    if (holds()) return;
  } catch (cause) {
    throw unsupported(host, change, { cause });
  }
  throw unsupported(host, change);
}

/** For a change that costs only speed or an extra. `loss` ends a sentence, and names both. */
export function warnOfChange(host: Host, loss: string): void {
  new Logger('nest-keel').warn(`On ${describe(host)}, ${loss}. ${REMEDY}`);
}

function describe(host: Host): string {
  return `${host} ${installedVersion(host) ?? '(version unknown)'}`;
}
