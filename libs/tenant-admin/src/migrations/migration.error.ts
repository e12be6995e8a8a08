/** A migration file cannot be read, was edited after it ran, or failed. */
export class MigrationError extends Error {
  override readonly name = 'MigrationError';

  constructor(
    /** The file or folder at fault. */
    readonly file: string,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`${file}: ${problem}`, options);
  }
}
