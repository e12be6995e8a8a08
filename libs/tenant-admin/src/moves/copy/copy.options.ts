import {
  BooleanOption,
  DurationOption,
  FunctionOption,
  StringOption,
  type Duration,
} from '@keel/options';

/** How far a move, a backup or a restore has come. */
export interface CopyProgress {
  /** The step that starts. `copy` is reported again as data flows. */
  readonly step:
    'check' | 'freeze' | 'copy' | 'compare' | 'migrate' | 'switch' | 'repoint' | 'done';
  /** How much has been copied, uncompressed. */
  readonly bytes: number;
  /** Roughly what `bytes` will reach. It is 0 before `copy`. */
  readonly estimatedBytes: number;
}

/** Options of `TenantAdmin.backup` and `TenantAdmin.restore`. */
export interface CopyOptions {
  /** Called, and awaited, as the work goes on. Its errors are logged. Default: none. */
  onProgress?: (progress: CopyProgress) => unknown;
  /** How long to wait for a migration, another move or open transactions. Default 30 seconds. */
  timeout?: Duration;
  /** The folder that holds pg_dump, pg_restore and psql. Default: they are found on the PATH. */
  toolsDir?: string;
}

/** Options of `TenantAdmin.move`. */
export interface MoveOptions extends CopyOptions {
  /** Stops the tenant's writes and copies its schema to the target first. Default false. */
  copyData?: boolean;
}

export class CopySchema {
  @FunctionOption()
  onProgress?: CopyOptions['onProgress'];

  @DurationOption({ min: 1 })
  timeout: number = 30_000;

  @StringOption()
  toolsDir?: string;
}

export class MoveSchema extends CopySchema {
  @BooleanOption()
  copyData: boolean = false;
}
