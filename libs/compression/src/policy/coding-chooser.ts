import { AVAILABLE_CODINGS } from '../codings/codecs.js';
import type { Coding } from '../codings/recipe.js';
import { negotiation, type Negotiate } from './negotiation.js';

/** The kinds of body that prefer different codings. */
export type BodyKind = 'markup' | 'shortJson' | 'other';

/** Picks the coding for a client. The app's own order holds for every kind of body. */
export class CodingChooser {
  private readonly byKind: Readonly<Record<BodyKind, Negotiate<Coding>>>;

  constructor(encodings: readonly Coding[] | undefined) {
    const other = negotiation(encodings ?? AVAILABLE_CODINGS);
    const favouring = (...first: Coding[]): Negotiate<Coding> =>
      encodings ? other : negotiation(startingWith(first));
    this.byKind = {
      // At any level, zstd sends more for short markup than brotli, which has a dictionary of it.
      markup: favouring('br'),
      // Here gzip sends about as much as a cheap brotli does, and takes less time to set up.
      shortJson: favouring('zstd', 'gzip'),
      other,
    };
  }

  choose(acceptEncoding: string, kind: BodyKind): Coding | undefined {
    return this.byKind[kind](acceptEncoding)[0];
  }
}

function startingWith(first: readonly Coding[]): Coding[] {
  const order = new Set([...first, ...AVAILABLE_CODINGS]);
  return [...order].filter((coding) => AVAILABLE_CODINGS.includes(coding));
}
