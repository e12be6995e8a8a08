import { readFiles } from '../migrations/migration-source.js';
import type { MoverHost } from '../moves/copy/copy-job.js';
import { TenantMover } from '../moves/tenant-mover.js';
import { firstDependent } from './dependents.js';
import { sharedSchemaOf, type SchemaAccess } from './migration-track.js';
import { TenantSchema } from './tenant-schema.js';

export type CopyingHost = MoverHost & SchemaAccess;

/** A mover whose copies are migrated and admitted as any other schema is. */
export function createMover(host: CopyingHost): TenantMover {
  return new TenantMover(host, {
    firstDependent,
    async migrateShared(target, copied) {
      if (copied.includes(sharedSchemaOf(host))) return;
      const files = await readFiles(host);
      await TenantSchema.use(host, target, (schema) => schema.migrateShared(files, []));
    },
    admit: (id, target, hasLedger) =>
      TenantSchema.use(host, target, async (schema) => {
        if (hasLedger) await schema.migrate(await readFiles(host), []);
        await schema.admit(id, () => Promise.resolve());
      }),
  });
}
