import { Option, parseOptions, StringOption } from '@keel/options';
import { ForbiddenException } from '@nestjs/common';
import type { Middleware } from '../../middleware.interface.js';
import type { TypeEntry } from '../../registry/catalog.js';
import { unauthorized } from './challenge.js';
import { NamesOption } from './names.option.js';
import { asText, userField } from './user-field.js';

class AccessControlSchema {
  @Option({ required: true }) @NamesOption() allowedRoles!: string[];
  @StringOption() roleField: string = 'role';
}

export const accessControlType: TypeEntry = {
  aliases: { allowedRoles: ['allowedRole'] },
  create(config): Middleware {
    const { allowedRoles, roleField } = parseOptions('access_control', AccessControlSchema, config);
    const allowed = new Set<string | undefined>(allowedRoles);
    const rolesOf = userField(roleField);
    return (context, next) => {
      const { user } = context.request;
      if (!user) throw unauthorized(context, 'Bearer', 'This route needs a signed-in user.');
      if (![rolesOf(user)].flat().some((role) => allowed.has(asText(role)))) {
        throw new ForbiddenException('Your role does not allow this.');
      }
      return next();
    };
  },
};
