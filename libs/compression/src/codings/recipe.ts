/** The content codings, in the default order of preference. */
export const CODINGS = ['zstd', 'br', 'gzip', 'deflate'] as const;

export type Coding = (typeof CODINGS)[number];

/** Everything that decides which bytes come out for a body. */
export interface Recipe {
  readonly coding: Coding;
  /** On gzip's scale. */
  readonly level: number;
  /** The most random bytes to add. */
  readonly padding: number;
  readonly isJson: boolean;
}
