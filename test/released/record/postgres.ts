import { execFileSync } from 'node:child_process';
import { SERVER } from '../database/tenants-app.js';
import { save } from './output.js';

const { PGPORT } = process.env;
if (!PGPORT) throw new Error('Run this under pg_virtualenv, which gives it a throwaway server.');

const psql = (sql) => execFileSync('psql', ['-Xq', '-c', sql]);

// Row-level security does not bind a superuser.
psql("CREATE ROLE app LOGIN PASSWORD 'app'");

/** A DSN without its database. */
export const server = `postgres://app:app@127.0.0.1:${PGPORT}`;

export function createDatabase(name) {
  psql(`CREATE DATABASE ${name} OWNER app TEMPLATE template0 ENCODING 'UTF8'`);
}

/** Saves plain SQL that pg can run, so with no COPY and none of psql's commands. */
export function saveDump(name) {
  const sql = execFileSync('pg_dump', ['--no-owner', '--no-privileges', '--inserts', name], {
    encoding: 'utf8',
    env: { ...process.env, PGTZ: 'UTC' },
  });
  const plain = sql.replace(/^(--|\\).*\n/gm, '').replace(/\n{3,}/g, '\n\n');
  save(`database/${name}.sql`, `${plain.replaceAll(server, SERVER).trim()}\n`);
}
