import {
  isRecord,
  IssueCollector,
  parseBoolean,
  parseNumber,
  didYouMean,
  foldName,
} from '@keel/options';
import helmet from 'helmet';
import { withTraits } from '../chain/traits.js';
import type { TypeEntry } from '../registry/catalog.js';

/** helmet's options, each with its own. It would pass over a misspelt one in silence. */
const OPTIONS: Readonly<Record<string, readonly string[]>> = {
  contentSecurityPolicy: ['useDefaults', 'directives', 'reportOnly'],
  crossOriginEmbedderPolicy: ['policy'],
  crossOriginOpenerPolicy: ['policy'],
  crossOriginResourcePolicy: ['policy'],
  originAgentCluster: [],
  referrerPolicy: ['policy'],
  strictTransportSecurity: ['maxAge', 'includeSubDomains', 'preload'],
  xContentTypeOptions: [],
  xDnsPrefetchControl: ['allow'],
  xDownloadOptions: [],
  xFrameOptions: ['action'],
  xPermittedCrossDomainPolicies: ['permittedPolicies'],
  xPoweredBy: [],
  xXssProtection: [],
};

const FLAGS = ['useDefaults', 'reportOnly', 'includeSubDomains', 'preload', 'allow'];

type Block = Readonly<Record<string, unknown>>;

export const secureHeadersType: TypeEntry = {
  aliases: {
    strictTransportSecurity: ['hsts'],
    xContentTypeOptions: ['noSniff'],
    xDnsPrefetchControl: ['dnsPrefetchControl'],
    xDownloadOptions: ['ieNoOpen'],
    xFrameOptions: ['frameguard'],
    xPermittedCrossDomainPolicies: ['permittedCrossDomainPolicies'],
    xPoweredBy: ['hidePoweredBy'],
    xXssProtection: ['xssFilter'],
  },
  create(config) {
    const issues = new IssueCollector();
    const options = readKeys(config, Object.keys(OPTIONS), issues, readHeader);
    issues.throwIfAny('secure_headers');
    const setHeaders = helmet(options);
    return withTraits({ unrouted: 'always' }, (context, next) => {
      const { response } = context;
      setHeaders(response.req, response, (error) => {
        if (error instanceof Error) throw error;
      });
      // Express adds this header after the middleware that runs before routing.
      if (options.xPoweredBy !== false) {
        context.beforeHeaders(() => response.removeHeader('X-Powered-By'));
      }
      return next();
    });
  },
};

function readHeader(name: string, value: unknown, issues: IssueCollector): unknown {
  const read = isRecord(value)
    ? readKeys(value, OPTIONS[name] ?? [], issues, readSetting)
    : parseBoolean(value);
  try {
    if (read === undefined) throw new Error('This is neither true, false nor a set of options.');
    helmet({ [name]: read });
  } catch (error) {
    issues.add({ code: 'invalid', message: (error as Error).message });
  }
  return read;
}

/** A variable always gives text, and to helmet the text "false" is true. */
function readSetting(name: string, value: unknown, issues: IssueCollector): unknown {
  if (name === 'maxAge') return parseNumber(value) ?? value;
  if (!FLAGS.includes(name)) return value;
  const flag = parseBoolean(value);
  const hint = 'Use true or false.';
  if (flag === undefined)
    issues.add({ code: 'invalid', value, message: 'is not a boolean.', hint });
  return flag;
}

function readKeys(
  block: Block,
  names: readonly string[],
  issues: IssueCollector,
  read: (name: string, value: unknown, issues: IssueCollector) => unknown,
): Block {
  const entries = Object.entries(block).flatMap(([typed, value]) => {
    const name = names.find((each) => foldName(each) === foldName(typed));
    if (name !== undefined) return [[name, read(name, value, issues.at(typed))] as const];
    const hint = didYouMean(typed, names) ?? `The options are: ${names.join(', ') || 'none'}.`;
    issues.at(typed).add({ code: 'unknown', message: 'This is not an option.', hint });
    return [];
  });
  return Object.fromEntries(entries);
}
