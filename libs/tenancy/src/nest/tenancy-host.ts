/** What tenancy needs from the module around it, which provides it under this class. */
export abstract class TenancyHost {
  /** Names the tenant of a request. */
  abstract readonly tenantFrom: ((request: object) => unknown) | undefined;
  /** Throws or rejects unless the app has this tenant. */
  abstract assertKnown(id: string): unknown;
  /** Keeps shutdown waiting until `workEnded`. */
  abstract workStarted(): void;
  abstract workEnded(): void;
}
