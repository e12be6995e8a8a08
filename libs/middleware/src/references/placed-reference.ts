import { locateIn, type FileLocation } from '@keel/options';

/** A reference from a file, with the place where its problems are reported. */
export class PlacedReference {
  constructor(
    readonly written: unknown,
    readonly location: FileLocation | undefined,
  ) {}

  /** The items of a list, which may have come from YAML. */
  static allIn(list: readonly unknown[]): PlacedReference[] {
    return Array.from(list, (item, index) => PlacedReference.of(item, locateIn(list, [index])));
  }

  static of(reference: unknown, location?: FileLocation): PlacedReference {
    return reference instanceof PlacedReference
      ? reference
      : new PlacedReference(reference, location);
  }
}
