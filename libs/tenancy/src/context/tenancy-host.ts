/** What tenancy needs from the module around it, which provides it under this class. */
export abstract class TenancyHost {
  /** The functions of the `tenantFrom` option. */
  abstract readonly sources: readonly ((request: never) => unknown)[];
  /** Throws or rejects unless the app has this tenant. */
  abstract assertKnown(id: string): unknown;
  /** The tenants that are on record. */
  abstract tenantIds(): string[];
  /** Keeps shutdown waiting until `workEnded`. */
  abstract workStarted(): void;
  abstract workEnded(): void;
  abstract isShuttingDown(): boolean;
  abstract logError(message: string, error: unknown): void;
}
