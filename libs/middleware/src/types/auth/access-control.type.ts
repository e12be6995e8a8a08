import { Option, parseOptions, StringOption } from '@keel/options';
import { ForbiddenException, UnauthorizedException } from '@nestjs/common';
import type { Middleware } from '../../middleware.interface.js';
import type { TypeEntry } from '../../registry/catalog.js';
import { NamesOption } from './names.option.js';
import { asText, userField } from './user-field.js';

class AccessControlSchema {
  @Option({ required: true }) @NamesOption() allowedRoles!: string[];
  @StringOption() roleField: string = 'role';
}

export const accessControlType: TypeEntry = {
  create(config): Middleware {
    const { allowedRoles, roleField } = parseOptions('access_control', AccessControlSchema, config);
    const allowed = new Set<string | undefined>(allowedRoles);
    const rolesOf = userField(roleField);
    return ({ request: { user } }, next) => {
      if (!user) throw new UnauthorizedException('This route needs a signed-in user.');
      if (![rolesOf(user)].flat().some((role) => allowed.has(asText(role)))) {
        throw new ForbiddenException('Your role does not allow this.');
      }
      return next();
    };
  },
};
