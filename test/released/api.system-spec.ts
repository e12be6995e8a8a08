import ts from 'typescript';
import { exportBreaks } from '../../scripts/api/export-breaks.js';
import { entryPointBreaks, entryPointsIn, schemaBreaks } from '../../scripts/api/json-breaks.js';
import { fixture, fixtureJson, fixtureText } from './releases.js';

// `npm run api` compares today's surface. This tests the comparison, on edits of a frozen one.
const RELEASE = '7bd4b1a';
const DB = 'dbpool-manager';
const TENANT_FROM = 'tenantFrom?(request: TenantRequest): MaybePromise<string | undefined>;';
const SOURCE = '(request: TenantRequest) => MaybePromise<string | undefined>';
const METHOD_SOURCE = "{ m(request: TenantRequest): MaybePromise<string | undefined> }['m']";

/** What it is, the entry point, a text, its replacement, and the complaint. */
type Edit = [string, string, string | RegExp, string, string?];

// prettier-ignore
const GROWTH: Edit[] = [
  ['a new export', DB, 'export {', 'declare const more: 1;\nexport { more,'],
  ['a new optional option', DB, 'migrations?: string;', '$& strict?: boolean;'],
  ['a new optional option in a nested object', DB, 'missTtl?: Duration;', '$& jitter?: number;'],
  ['a new trailing optional parameter', DB, 'migrate(id: string', '$&, options?: QueryOptions'],
  ['a parameter that becomes optional', DB, 'migrate(id:', 'migrate(id?:'],
  ['a renamed parameter', DB, 'migrate(id:', 'migrate(tenant:'],
  ['a renamed type parameter', 'api', /\bT\b/g, 'Data'],
  ['a renamed type that is not exported', DB, /MaybePromise/g, 'Awaitable'],
  ['a new overload', DB, 'list(): TenantSummary[];', 'list(server: string): string[]; $&'],
  ['a new method', DB, 'list(): TenantSummary[];', '$& count(): number;'],
  ['a new abstract method', DB, 'abstract replica(): Db;', '$& abstract primary(): Db;'],
  ['an injected constructor that changes', DB, /protected constructor\(\)/g, 'constructor(runtime: object)'],
  ['a new private member', DB, 'list(): TenantSummary[];', '$& private cache;'],
  ['a new method of a class that is also an input', 'custom-types', 'toNumber(): number;', '$& abs(): Decimal;'],
  ["a new member of a middleware's context", 'middleware', 'readonly error: unknown;', '$& readonly tenant: string;'],
  ['a new field in a result', DB, 'refused: number;', '$& retired: number;'],
  ['a wider option', DB, 'migrations?: string;', 'migrations?: string | readonly string[];'],
  ['a new choice for an option', 'compression', "'all' | 'decorated'", "$& | 'none'"],
  ['a wider option that a builder also returns', 'cors', 'origin?: StaticOrigin', '$& | Set<string>'],
  ['a wider exported alias', 'custom-types', 'type DecimalInput = Decimal', '$& | Uint8Array'],
  ['a callback that becomes one or a list', DB, TENANT_FROM, `tenantFrom?: ${METHOD_SOURCE} | readonly ${METHOD_SOURCE}[];`],
  ['a callback that is given more', DB, 'resolveTenant?: (id: string', '$&, signal: AbortSignal'],
  ['a callback that may return more', DB, '=> Promise<DbTarget | undefined>', '=> MaybePromise<DbTarget | null | undefined>'],
];

// prettier-ignore
const BREAKS: Edit[] = [
  ['a removed export', DB, '    getDbToken,\n', '', 'getDbToken is gone'],
  ['a renamed export', DB, '    TenantAdmin,', 'TenantAdmin as Tenants,', 'TenantAdmin is gone'],
  ['a removed type', DB, '    type DbStats,\n', '', 'DbStats is gone'],
  ['a class that becomes a type', DB, '    TenantAdmin,', 'type TenantAdmin,', 'TenantAdmin is now only a type'],
  ['a removed method', DB, 'list(): TenantSummary[];', '', 'TenantAdmin.list is gone'],
  ['a method that becomes private', DB, 'list():', 'private list():', 'TenantAdmin.list is gone'],
  ['a removed static method', 'custom-types', 'static now(): DateTime;', '', 'DateTime.now is gone'],
  ['a removed optional option', DB, 'holdWarning?: Duration;', '', 'DbPoolManagerOptions.holdWarning is gone'],
  ['a renamed nested option', DB, 'missTtl?', 'negativeTtl?', 'tenantCache.missTtl is gone'],
  ['a new required option', DB, 'migrations?: string;', '$& region: string;', 'region is now required'],
  ['an option that becomes required', DB, 'servers?:', 'servers:', 'CatalogOptions.servers is now required'],
  ['a narrower option', DB, 'maxWaiting?: number | string', 'maxWaiting?: number', 'maxWaiting took'],
  ['a lost choice', 'compression', " | 'deflate'", '', 'encodings took'],
  ['a list that must now be mutable', DB, 'sharedSchemas?: readonly', 'sharedSchemas?:', 'sharedSchemas took'],
  ["a method's narrower parameter", DB, 'move(id: string, target: DbTarget | ', 'move(id: string, target: ', 'move(parameter 2) took'],
  ['a new required parameter', DB, 'migrate(id: string', '$&, force: boolean', 'migrate() needs more arguments'],
  ['a removed parameter', DB, ', options?: OffboardOptions', '', 'offboard() has lost a parameter'],
  ['a constructor that needs more', DB, 'constructor();\n}\n\ninterface OffboardOptions', 'constructor(hint: string); } interface OffboardOptions', 'new MissingTenantError() needs more'],
  ["an error's changed constructor", DB, 'constructor(tenantId: string)', 'constructor(tenantId: number)', 'new UnknownTenantError(parameter 1) took'],
  ['another base class', DB, 'extends NotFoundException', 'extends BadRequestException', 'no longer extends NotFoundException'],
  ['a changed result', DB, 'removeTenant(id: string): boolean', 'removeTenant(id: string): Promise<boolean>', 'removeTenant() gave'],
  ['a changed generic result', DB, 'Promise<Row | undefined>', 'Promise<Row | null>', 'maybeOne() gave'],
  ['a result that becomes any', DB, 'stats(): DbStats', 'stats(): any', 'stats() gave'],
  ['a result that loses a field', DB, 'busyTimeMs: number;', '', 'busyTimeMs is gone'],
  ['a result whose field may be absent', DB, 'readonly database:', 'readonly database?:', 'database is now optional'],
  ['a result with a new case', DB, "'current' | 'failed'", "$& | 'skipped'", 'MigrationResult.status gave'],
  ['a result with a case less', DB, "'current' | 'failed'", "'failed'", 'MigrationResult.status gave'],
  ['an event that loses a field', 'cors', 'readonly preflight: boolean;', '', 'CorsRefusalEvent.preflight is gone'],
  ['a field that becomes read-only', 'middleware', 'user?: unknown', 'readonly $&', 'user is now read-only'],
  ['a narrower type parameter', 'deploy', 'lazy<T = unknown>', 'lazy<T extends object = object>', 'lazy<T> took'],
  ['a callback that is given less', DB, 'readonly hostname?: string;', '', 'TenantRequest.hostname is gone'],
  ['a callback that may return less', DB, '=> Promise<DbTarget | undefined>', '=> Promise<DbTarget>', 'resolveTenant() took'],
  ['a callback that can no longer be annotated', DB, TENANT_FROM, `tenantFrom?: (${SOURCE}) | readonly (${SOURCE})[];`, 'annotated callbacks'],
  ['a callback that can no longer be inline', DB, TENANT_FROM, `tenantFrom?: ${METHOD_SOURCE} | ((id: number) => string);`, 'inline callback'],
];

describe('the comparison of declarations', () => {
  const frozen = (edit) => `api/nest-keel.${edit[1]}.d.ts`;
  const edited = (edit) => fixture(RELEASE, `api/${edit[0].replace(/\W/g, '-')}.d.ts`);
  let program: ts.Program;

  beforeAll(() => {
    const texts = new Map<string, string>();
    for (const edit of [...GROWTH, ...BREAKS]) {
      const text = fixtureText(RELEASE, frozen(edit));
      texts.set(fixture(RELEASE, frozen(edit)), text);
      texts.set(edited(edit), text.replace(edit[2], edit[3]));
    }
    const options = { strict: true, module: ts.ModuleKind.NodeNext, types: ['node'] };
    const host = ts.createCompilerHost(options);
    host.readFile = (path) => texts.get(path) ?? ts.sys.readFile(path);
    program = ts.createProgram([...texts.keys()], options, host);
  });

  function breaksOf(edit) {
    const source = program.getSourceFile(edited(edit))!;
    expect(source.text).not.toBe(fixtureText(RELEASE, frozen(edit)));
    expect(ts.getPreEmitDiagnostics(program, source).map((each) => each.messageText)).toEqual([]);
    return exportBreaks(program, fixture(RELEASE, frozen(edit)), edited(edit));
  }

  it.each(GROWTH.map((edit) => [edit[0], edit]))('accepts %s', (_title, edit) => {
    expect(breaksOf(edit)).toEqual([]);
  });

  it.each(BREAKS.map((edit) => [edit[0], edit]))('refuses %s', (_title, edit) => {
    expect(breaksOf(edit)).toContainEqual(expect.stringContaining(edit[4]!));
  });
});

describe('the comparison of entry points', () => {
  const released = entryPointsIn({ exports: { './a': { import: 'a.js', require: 'a.cjs' } } });

  it('accepts a new entry point, a moved file and finer conditions', () => {
    const a = { import: { types: 'x.d.ts', default: 'x.js' }, require: 'x.cjs' };
    expect(entryPointBreaks(released, { exports: { './a': a, './b': 'b.js' } })).toEqual([]);
  });

  it('refuses a lost entry point, and a lost format', () => {
    expect(entryPointBreaks(released, { exports: { './ab': 'a.js' } })).toHaveLength(2);
    expect(entryPointBreaks(released, { exports: { './a': { import: 'a.js' } } })).toEqual([
      'package.json has lost "exports ./a require".',
    ]);
  });
});

describe("the comparison of the YAML's schema", () => {
  function breaksOf(change) {
    const schema = fixtureJson(RELEASE, 'api/schema.json');
    change(schema.definitions);
    return schemaBreaks(fixtureJson(RELEASE, 'api/schema.json'), schema);
  }

  it('accepts a new key, a wider type and a key that is no longer required', () => {
    const breaks = breaksOf(({ proxy }) => {
      proxy.properties.retries = { type: 'number' };
      proxy.properties.target.type = ['string', 'array'];
      proxy.required = ['target'];
    });
    expect(breaks).toEqual([]);
  });

  it.each<[string, (definitions) => unknown]>([
    ['calls.retries is gone', ({ deployment }) => (deployment.properties.calls = {})],
    ['hidden no longer takes "string"', ({ names }) => (names.type = ['array', 'null'])],
    ['custom[].path is now required', ({ route }) => route.required.push('path')],
    [
      'method no longer takes "every value"',
      ({ route }) => (route.properties.method.enum = ['GET']),
    ],
  ])('reports that %s', (complaint, change) => {
    expect(breaksOf(change)).toContainEqual(expect.stringContaining(complaint));
  });
});
