import {
  documentedProperty,
  documentedResponses,
  documentProperty,
  documentResponses,
  replyDecoratorsOf,
  type OpenApiOptions,
  type OpenApiResponses,
  type RouteHandler,
} from '@keel/platform';
import { StreamableFile, type Type } from '@nestjs/common';
import { RouteRules } from './route-rules.js';

type Route = Pick<RouteHandler, 'controller' | 'handler'>;

const [TEXT, COUNT, FLAG] = [{ type: 'string' }, { type: 'integer' }, { type: 'boolean' }];

const AROUND_DATA = {
  status: { ...TEXT, enum: ['success'] },
  message: TEXT,
  meta: objectOf({
    page: COUNT,
    page_size: COUNT,
    total: COUNT,
    total_pages: COUNT,
    has_next: FLAG,
    has_prev: FLAG,
  }),
};

const FIELD_ERRORS = { type: 'array', items: objectOf({ field: TEXT, code: TEXT, message: TEXT }) };

const ERROR_ENVELOPE = objectOf({
  status: { ...TEXT, enum: ['error'] },
  error: objectOf({ code: TEXT, message: TEXT, details: {}, fields: FIELD_ERRORS, errorId: TEXT }, [
    'code',
    'message',
  ]),
});

/** Handlers belong to no one app, so each keeps what it had until the last app that has it is closed. */
const originals = new WeakMap<object, { responses: OpenApiResponses | undefined; apps: number }>();
const envelopeClasses = new WeakMap<object, Type[]>();

/**
 * Tells @nestjs/swagger of the envelope around each route's replies.
 * @returns The function that takes it back.
 */
export function documentEnvelopes(routes: readonly Route[], wrapsErrors: boolean): () => void {
  const rules = new RouteRules();
  const documented = routes.flatMap((route) => {
    const { handler, controller } = route;
    const { hasNoBody, isRaw } = rules.of(controller, handler);
    if (hasNoBody) return [];
    const original = originals.get(handler) ?? { responses: documentedResponses(handler), apps: 0 };
    originals.set(handler, original);
    original.apps += 1;
    const declared = { ...documentedResponses(controller), ...original.responses };
    documentResponses(handler, enveloped(withSuccess(declared, route), !isRaw, wrapsErrors));
    return { handler, original };
  });
  return () => {
    for (const { handler, original } of documented.splice(0)) {
      if (--original.apps > 0) continue;
      documentResponses(handler, original.responses);
      originals.delete(handler);
    }
  };
}

/**
 * Swagger adds no success to a route that documents a failure. And one that is documented under
 * another status than `@HttpCode()` gives is moved there.
 */
function withSuccess(declared: OpenApiResponses, route: Route): OpenApiResponses {
  const { status, hasHttpCode } = replyDecoratorsOf(route);
  const [first, second] = Object.keys(declared).filter((key) => /^[23]/.test(key));
  if (first === undefined) return { ...declared, [status]: { description: '' } };
  if (!hasHttpCode || second !== undefined || !first.startsWith('2')) return declared;
  const { [first]: success = {}, ...others } = declared;
  return { ...others, [status]: success };
}

function enveloped(
  responses: OpenApiResponses,
  wrapsData: boolean,
  wrapsErrors: boolean,
): OpenApiResponses {
  const all = wrapsErrors ? { default: { description: 'An error' }, ...responses } : responses;
  const entries = Object.entries(all).map(([status, response]: [string, OpenApiOptions]) => {
    const { type, isArray, schema, ...rest } = response;
    if (status === '204') return [status, { description: '', ...rest }];
    const isSuccess = /^2(0[0-3]|XX)$/.test(status);
    if ('content' in response || type === StreamableFile) return [status, response];
    if (isSuccess)
      return [status, wrapsData && !isEnvelope(response) ? withData(response) : response];
    const isBareError = /^([45]|default)/.test(status) && (type ?? isArray ?? schema) === undefined;
    return [status, wrapsErrors && isBareError ? { ...rest, schema: ERROR_ENVELOPE } : response];
  });
  return Object.fromEntries(entries) as OpenApiResponses;
}

function withData({
  type,
  isArray,
  schema = {},
  example,
  ...rest
}: OpenApiOptions): OpenApiOptions {
  const shared = {
    ...rest,
    ...(example !== undefined && { example: { status: 'success', data: example } }),
  };
  // Swagger describes a class only if a response or another class has it as its type.
  if (typeof type === 'function')
    return { ...shared, type: envelopeClass(type as Type, isArray === true) };
  const data =
    type === undefined ? schema : isArray ? { type: 'array', items: { type } } : { type };
  return { ...shared, schema: objectOf({ ...AROUND_DATA, data }, ['status', 'data']) };
}

function envelopeClass(type: Type, isArray: boolean): Type {
  const classes = envelopeClasses.get(type) ?? [false, true].map((each) => classAround(type, each));
  envelopeClasses.set(type, classes);
  return classes[Number(isArray)] as Type;
}

function classAround(type: Type, isArray: boolean): Type {
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class -- it only carries metadata
  const envelope = class {};
  const { status, message, meta } = AROUND_DATA;
  const properties = {
    status,
    message: { ...message, required: false },
    data: { type, isArray },
    meta: { ...meta, selfRequired: false },
  };
  for (const [key, options] of Object.entries(properties))
    documentProperty(envelope.prototype, key, options);
  return Object.defineProperty(envelope, 'name', {
    value: `${type.name}${isArray ? 'List' : ''}Envelope`,
  });
}

/** Whether the app has described the envelope by hand. */
function isEnvelope({ type, schema }: OpenApiOptions): boolean {
  const text = JSON.stringify(schema ?? {});
  if (typeof type !== 'function')
    return text.includes('"data":') && (text.includes('"status":') || text.includes('"allOf":'));
  const { prototype } = type as { prototype?: object };
  return ['status', 'data'].every(
    (key) => prototype && Object.keys(documentedProperty(prototype, key)).length > 0,
  );
}

function objectOf(properties: object, required = Object.keys(properties)): OpenApiOptions {
  return { type: 'object', properties, required };
}
