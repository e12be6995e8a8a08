/**
 * The route of each method name, such as `{ search: 'GET /{resource}/search' }`. It is a table
 * and not a function so that it can never serve a method that nobody named.
 */
export type RouteConvention = Readonly<Record<string, string>>;

export interface Convention {
  readonly routes: ReadonlyMap<string, string>;
  /** The route of a method that has `@Route()` and that the table does not name. */
  readonly action: (method: string) => string;
}

const REST: RouteConvention = {
  list: 'GET /{resource}',
  getById: 'GET /{resource}/{id}',
  create: 'POST /{resource}',
  update: 'PUT /{resource}/{id}',
  patch: 'PATCH /{resource}/{id}',
  delete: 'DELETE /{resource}/{id}',
};

const action = (method: string): string => `POST /{resource}/actions/${joinWords(method, '_')}`;
const procedure = (method: string): string => `POST /{resource}/${joinWords(method, '_')}`;

export const NO_CONVENTION: Convention = { routes: new Map(), action };

/** The built-in conventions and the app's own, which win. */
export function conventionsWith(
  own: ReadonlyMap<string, ReadonlyMap<string, string>>,
): Map<string, Convention> {
  const procedures = Object.keys(REST).map((method) => [method, procedure(method)] as const);
  return new Map<string, Convention>([
    ['rest', { routes: new Map(Object.entries(REST)), action }],
    ['rpc', { routes: new Map(procedures), action: procedure }],
    ...[...own].map(([name, routes]) => [name, { routes, action }] as const),
  ]);
}

/** `exportToCSVFile` as `export_to_csv_file` or `export-to-csv-file`. */
export function joinWords(name: string, separator: '_' | '-'): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, separator).toLowerCase();
}
