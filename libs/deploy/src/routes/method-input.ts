import { InputSchema, type FieldSource } from '@keel/api';
import type { IssueCollector } from '@keel/options';
import { methodOf, parameterTypesOf, routeArgumentsOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import { plainToInstance } from 'class-transformer';
import type { PathTemplate } from './path-template.js';
import { isSafe, type HttpMethod } from './route-spec.js';

interface MethodRoute {
  readonly method: string;
  readonly verb: HttpMethod;
  readonly path: PathTemplate;
}

/** The schema of a served method's DTO, checked against its route. Undefined if it takes none. */
export function inputOf(
  contract: Type,
  route: MethodRoute,
  issues: IssueCollector,
): InputSchema | undefined {
  const { method, verb, path } = route;
  const report = (message: string, hint: string): void =>
    issues.add({ code: 'invalid', message: `${contract.name}.${method} ${message}`, hint });

  const types = parameterTypesOf(contract, method);
  const count = types?.length ?? declaredParameters(methodOf(contract, method));
  const decorated = routeArgumentsOf(contract, method).map(({ data }) => data);
  if (count > 1 || decorated.some((data) => !(data instanceof InputSchema))) {
    report(
      'takes more than one DTO, or has a parameter decorator other than @Input().',
      'A caller in the same process has no request, so put all that the method needs in one DTO.',
    );
    return undefined;
  }

  const type = (decorated[0] as InputSchema | undefined)?.type ?? types?.[0];
  const defaultSource = (property: string): FieldSource => {
    if (path.parameters.includes(property)) return 'path';
    return isSafe(verb) || verb === 'DELETE' ? 'query' : 'body';
  };
  const schema = isDtoClass(type)
    ? new InputSchema(type, plainToInstance, defaultSource)
    : undefined;
  if (count === 1 && !schema?.fields.length) {
    report(
      'has a parameter whose DTO class is not known at run time.',
      'Write "@Input() input: SomeDto", where SomeDto is a class with validation decorators.',
    );
    return undefined;
  }

  const fields = schema?.fields ?? [];
  const fromPath = fields.filter(({ source }) => source === 'path').map(({ name }) => name);
  for (const name of path.parameters.filter((each) => !fromPath.includes(each))) {
    report(`has no DTO field for {${name}} in its path.`, `Add a field "${name}" to its DTO.`);
  }
  for (const name of fromPath.filter((each) => !path.parameters.includes(each))) {
    report(`reads "${name}" from a path that has no {${name}}.`, 'Add it to the route.');
  }
  const sources = fields.map(({ source }) => source);
  if (isSafe(verb) && sources.some((source) => source.endsWith('body'))) {
    report(
      `reads a body, but its route is a ${verb}.`,
      'Use @FromQuery(), or another HTTP method.',
    );
  }
  return schema;
}

/** `length` leaves out a parameter with a default, which would then never get its argument. */
function declaredParameters(method: (...args: unknown[]) => unknown): number {
  const hasOne = /^(async\s+)?[\w$]+\s*\(\s*[\w${[]/.test(String(method));
  return Math.max(method.length, Number(hasOne));
}

/** An interface is recorded as `Object`, and a scalar as its wrapper. */
function isDtoClass(type: unknown): type is Type<object> {
  return typeof type === 'function' && !String(type).includes('[native code]');
}
