import { loadIfInstalled } from '@keel/options';
import { relyOn } from '@keel/platform';
import type { DataSource } from 'typeorm';
import type { DbView } from '../adapters/db-view.js';
import { hasMethods } from '../adapters/has-methods.js';
import { separateTenants } from '../typeorm/separate-tenants.js';

// In a variable, so that a bundler does not look for the package.
const TYPEORM = 'typeorm';

interface TypeOrm {
  readonly DataSource?: typeof DataSource;
}

/** What TypeORM asks last as it connects, in its own spelling. */
export const TYPEORM_GREETING = 'SELECT * FROM current_schema()';

/** The pools that serve tenants. */
export const poolViews = new WeakMap<object, DbView>();

interface Initializing {
  buildMetadatas: (this: DataSource) => Promise<void>;
}

let watching: Promise<void> | undefined;

/**
 * With `driver: { Pool }`, nothing hands us the DataSource. So the step after connecting is wrapped
 * for the whole process, and acts only on a DataSource whose pool is one of ours.
 */
export function watchTypeOrm(): Promise<void> {
  return (watching ??= wrapInitialization());
}

async function wrapInitialization(): Promise<void> {
  const typeorm = await loadIfInstalled(TYPEORM, () => import(TYPEORM) as Promise<TypeOrm>);
  // TypeORM 0.2 has no DataSource.
  if (!typeorm?.DataSource) return;
  const prototype = typeorm.DataSource.prototype as unknown as Initializing;
  relyOn('typeorm', 'DataSource has no buildMetadatas', () =>
    hasMethods(prototype, 'buildMetadatas'),
  );
  const { buildMetadatas } = prototype;
  prototype.buildMetadatas = function () {
    const view = poolViews.get(Object((this.driver as { master?: unknown }).master) as object);
    if (view) separateTenants(this, view);
    return buildMetadatas.call(this);
  };
}
