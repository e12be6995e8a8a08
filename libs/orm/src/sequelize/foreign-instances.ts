// Sequelize 5 has no Model to import by name, and Node would fail before the check of the version.
import * as library from 'sequelize';
import type { Model, ModelStatic, Sequelize } from 'sequelize';
import type { DbView } from '../adapters/db-view.js';
import { foreignEntity } from '../adapters/foreign-entity.js';
import type { TenantConnection } from './tenant-connection.js';

interface CallOptions {
  readonly instance?: object | null;
  readonly transaction?: { readonly connection?: TenantConnection } | null;
}

interface Reloading {
  reload: (this: object, options?: CallOptions) => Promise<unknown>;
}

type Query = (sql: unknown, options?: CallOptions) => Promise<unknown>;

/** An instance remembers its id, so saved as another tenant it would change that one's row. */
export function guardInstances(sequelize: Sequelize, view: DbView): void {
  const owners = new WeakMap<object, string | undefined>();
  const claim = (result: unknown, owner: string): void => {
    if (Array.isArray(result)) for (const each of result) claim(each, owner);
    if (!(result instanceof library.Model) || owners.has(result)) return;
    const model = result.constructor as ModelStatic<Model>;
    // A table that names its schema is the same for all.
    owners.set(result, typeof model.getTableName() === 'string' ? owner : undefined);
    for (const name of Object.keys(model.associations)) claim(Reflect.get(result, name), owner);
  };
  const callerOf = (options: CallOptions | undefined): string | undefined =>
    options?.transaction?.connection?.owner ?? view.key;
  const assertOwn = (instance: object, caller: string | undefined): void => {
    const owner = owners.get(instance);
    if (!owner || !caller || owner === caller) return;
    throw foreignEntity(`This ${instance.constructor.name}`);
  };

  const query = sequelize.query.bind(sequelize) as Query;
  const guarded: Query = async (sql, options) => {
    const caller = callerOf(options);
    if (options?.instance) assertOwn(options.instance, caller);
    const result = await query(sql, options);
    if (caller) claim(result, caller);
    return result;
  };
  Object.assign(sequelize, { query: guarded });

  // Its query names no instance, and it would fill this one with another tenant's row.
  sequelize.afterDefine((model) => {
    const prototype = model.prototype as unknown as Reloading;
    const { reload } = prototype;
    prototype.reload = async function (options) {
      assertOwn(this, callerOf(options));
      return await reload.call(this, options);
    };
  });
}
