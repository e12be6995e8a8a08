import { createParamDecorator, Injectable, type PipeTransform } from '@nestjs/common';
import { AmbientContext, requireTenant } from '../context/ambient-context.js';
import { TenancyHost } from '../context/tenancy-host.js';

/** A parameter decorator cannot inject anything, and a pipe can. */
@Injectable()
class CurrentTenantPipe implements PipeTransform {
  constructor(
    private readonly context: AmbientContext,
    private readonly host: TenancyHost,
  ) {}

  async transform(): Promise<string> {
    const id = requireTenant(this.context.current);
    await this.host.assertKnown(id);
    return id;
  }
}

const FromPipe = createParamDecorator(() => undefined);

/** Gives a handler the current tenant's id. A missing tenant is a 400, and an unknown one a 404. */
export function CurrentTenant(): ParameterDecorator {
  return FromPipe(CurrentTenantPipe);
}
