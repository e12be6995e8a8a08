import { createHash, timingSafeEqual } from 'node:crypto';
import {
  explained,
  FunctionOption,
  MapOption,
  Option,
  parseOptions,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { applyDecorators } from '@nestjs/common';
import { Matches } from 'class-validator';
import type { Middleware } from '../../middleware.interface.js';
import type { TypeEntry } from '../../registry/catalog.js';
import { matchesNothing, PathsOption, type PathMatcher } from '../paths.option.js';
import { challengeLater, unauthorized } from './challenge.js';

const BASIC = /^Basic +([a-z\d+/]+=*)$/i;

/** Gives the user, or nothing for a wrong pair. */
type CheckPair = (username: string, password: string) => unknown;

const PasswordOption = (): PropertyDecorator =>
  applyDecorators(Option({ secret: true }), StringOption());

class BasicAuthSchema {
  @StringOption() username?: string;
  @PasswordOption() password?: string;
  @Option({ secret: true }) @MapOption(PasswordOption()) users = new Map<string, string>();
  @FunctionOption() verify?: CheckPair;

  @Option()
  @Matches(/^[ !#-[\]-~]+$/, explained('is not a realm.', { hint: 'Use plain ASCII words.' }))
  realm: string = 'Restricted';

  @PathsOption() skipPaths: PathMatcher = matchesNothing;
}

export const basicAuthType: TypeEntry = {
  aliases: { skipPaths: ['skipPath'] },
  create(config): Middleware {
    const options = parseOptions('basic_auth', BasicAuthSchema, config, checkUsers);
    const check = options.verify ?? checkAgainst(pairsOf(options));
    const challenge = `Basic realm="${options.realm}", charset="UTF-8"`;
    return async (context, next) => {
      const path = context.route?.path;
      if (path !== undefined && options.skipPaths(path)) return next();
      const pair = pairIn(context.request.headers.authorization);
      const user = pair && (await check(...pair));
      if (!user) throw unauthorized(context, challenge, 'This route needs a name and a password.');
      context.request.user = user === true ? { sub: pair[0] } : user;
      challengeLater(context, challenge);
      return next();
    };
  },
};

function pairsOf({ users, username, password }: BasicAuthSchema): [string, string][] {
  const isWhole = username !== undefined && password !== undefined;
  return isWhole ? [...users, [username, password]] : [...users];
}

function checkUsers(options: BasicAuthSchema, issues: IssueCollector): void {
  if (issues.issues.length > 0) return;
  const { username, password, verify } = options;
  const pairs = pairsOf(options);
  if ((username === undefined) !== (password === undefined)) {
    const here = issues.at(username === undefined ? 'username' : 'password');
    const hint = 'Set it, or check the variable that it comes from.';
    here.add({ code: 'missing', message: 'A username and a password go together.', hint });
  } else if (pairs.length === 0 && !verify) {
    const hint = 'Set username and password, users or verify.';
    issues.at('users').add({ code: 'missing', message: 'Nobody could sign in.', hint });
  } else if (pairs.length > 0 && verify) {
    const message = 'There are users too.';
    issues.at('verify').add({ code: 'conflict', message, hint: 'Keep one of them.' });
  } else if (pairs.some(([name]) => name.includes(':'))) {
    const message = 'A colon ends the name, so no name can hold one (RFC 7617 §2).';
    issues.at('users').add({ code: 'invalid', message, hint: 'Rename that user.' });
  }
}

/** It compares with every pair, so its time shows neither a name nor a part of a password. */
function checkAgainst(pairs: readonly [string, string][]): CheckPair {
  const digests = pairs.map((pair) => digestOf(...pair));
  return (username, password) => {
    const given = digestOf(username, password);
    return digests.filter((digest) => timingSafeEqual(digest, given)).length > 0;
  };
}

/** RFC 7617 §2.1: text is compared in its composed form. */
function digestOf(username: string, password: string): Buffer {
  return createHash('sha256').update(`${username}:${password}`.normalize()).digest();
}

function pairIn(authorization = ''): [username: string, password: string] | undefined {
  const text = Buffer.from(BASIC.exec(authorization)?.[1] ?? '', 'base64').toString();
  const colon = text.indexOf(':');
  return colon === -1 ? undefined : [text.slice(0, colon), text.slice(colon + 1)];
}
