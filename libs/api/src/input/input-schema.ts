import { isRecord } from '@keel/options';
import type { Type } from '@nestjs/common';
import { validate } from 'class-validator';
import { inputFields, type DefaultSource, type InputField } from './input-fields.js';
import { InputError, wrongType, type FieldError } from './input.error.js';
import { NestedShapes } from './nested-shapes.js';
import { plainCopy } from './plain-copy.js';
import { ruleErrors } from './rule-errors.js';
import { convertText, tidyText } from './text-conversion.js';

const TYPED = Symbol('typed input');
const FORM = /^(application\/x-www-form-urlencoded|multipart\/form-data)/i;

type Values = Record<string, unknown>;

/** class-transformer's `plainToInstance`. The caller brings it, since it is an optional peer. */
type PlainToInstance = (type: Type<object>, plain: object, options: object) => object;

/** What is read of a request. Express's and Fastify's both fit. */
export interface InputRequest {
  readonly params?: Readonly<Values>;
  readonly query?: Readonly<Values>;
  readonly headers?: Readonly<Values>;
  readonly body?: unknown;
}

/** Whether class-transformer's options say that the values come from code, not from a client. */
export function isTypedInput(options: object): boolean {
  return Reflect.get(options, TYPED) === true;
}

/** Fills and validates one DTO class. Make it once, at start-up. */
export class InputSchema<T extends object = object> {
  readonly fields: readonly InputField[];
  private readonly bodyFields: readonly InputField[];
  private readonly otherFields: readonly InputField[];
  private readonly names: ReadonlyMap<string, string>;
  private readonly shapes = new NestedShapes();

  constructor(
    readonly type: Type<T>,
    private readonly plainToInstance: PlainToInstance,
    defaultSource: DefaultSource = () => 'body',
  ) {
    this.fields = inputFields(type, defaultSource);
    this.bodyFields = this.fields.filter(({ source }) => source === 'body');
    this.otherFields = this.fields.filter(({ source }) => source !== 'body');
    this.names = new Map(
      this.fields.map(({ property, source, name }) => [
        property,
        source === 'whole-body' ? '' : name,
      ]),
    );
  }

  /**
   * The DTO of a request. With `typed`, the body may hold what code holds: an enum's integer.
   * @throws InputError with every problem.
   */
  async bind(request: InputRequest, { typed = false } = {}): Promise<T> {
    const others: Values = {};
    for (const field of this.otherFields) others[field.property] = pick(field, request);
    const body = this.bodyFields.length > 0 ? asFields(request.body) : {};
    const isForm = FORM.test(String(request.headers?.['content-type']));
    if (isForm) {
      for (const field of this.bodyFields) body[field.name] = tidyText(field, body[field.name]);
    }
    return this.build(body, others, typed, isForm);
  }

  private async build(body: Values, others: Values, typed: boolean, isForm: boolean): Promise<T> {
    const options = { exposeDefaultValues: true, [TYPED]: typed };
    const dto = this.plainToInstance(this.type, this.withoutOthers(body), options) as Values;
    if (this.otherFields.length > 0) {
      // A second instance, so that not even an @Expose() alias lets the body reach these fields.
      const outer = this.plainToInstance(this.type, others, options) as Values;
      for (const { property } of this.otherFields) dto[property] = outer[property];
    }
    const problems: FieldError[] = [];
    for (const field of this.fields) {
      const { property, kind, source } = field;
      const given = (source === 'body' ? body : others)[property];
      // JSON has no form for a date or a bigint but text.
      const needsConversion =
        isText(field) || kind === 'date' || kind === 'bigint' || (isForm && source === 'body');
      if (given !== undefined && needsConversion) {
        dto[property] = convertText(field, given, dto[property], problems);
      }
    }
    const misshapen = this.shapes.check(dto, (property) => this.nameOf(property));
    const refused = [...problems, ...misshapen];
    const unreadable = new Set(refused.map(({ field }) => field));
    const broken = (await this.brokenRules(dto)).filter(({ field }) => !unreadable.has(field));
    if (refused.length + broken.length > 0) throw new InputError([...refused, ...broken]);
    return dto as T;
  }

  private withoutOthers(body: Values): Values {
    for (const { property } of this.otherFields) Reflect.deleteProperty(body, property);
    return body;
  }

  private async brokenRules(dto: object): Promise<FieldError[]> {
    const errors = await validate(dto, {
      whitelist: true,
      forbidUnknownValues: this.fields.length > 0,
      validationError: { target: false },
    });
    return errors.flatMap((error) => ruleErrors(error, this.nameOf(error.property)));
  }

  private nameOf(property: string): string {
    return this.names.get(property) ?? property;
  }
}

function isText({ source }: InputField): boolean {
  return source !== 'body' && source !== 'whole-body';
}

function pick(field: InputField, { params, query, headers, body }: InputRequest): unknown {
  // No body must not let a required @ValidateNested() field pass as merely absent.
  if (field.source === 'whole-body') return plainCopy(body) ?? (field.isList ? [] : {});
  const values = field.source === 'path' ? params : field.source === 'query' ? query : headers;
  if (!values) return undefined;
  // axios and jQuery write a list as ids[]=1&ids[]=2.
  const key = field.isList && !Object.hasOwn(values, field.name) ? `${field.name}[]` : field.name;
  return Object.hasOwn(values, key) ? tidyText(field, plainCopy(values[key])) : undefined;
}

function asFields(body: unknown): Values {
  if (body === undefined || body === null || body === '') return {};
  if (!isRecord(body)) throw new InputError([wrongType('body', 'a JSON object')]);
  return plainCopy({ ...body }) as Values;
}
