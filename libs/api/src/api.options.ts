import { BooleanOption } from '@keel/options';

/** The options of `ApiModule`. */
export interface ApiOptions {
  /** Whether errors get the envelope too. Turn it off to keep another format. Default true. */
  wrapErrors?: boolean | string;
  /** Whether @nestjs/swagger's documents show the envelope. Default true. */
  openApi?: boolean | string;
}

export class ApiOptionsSchema {
  @BooleanOption()
  wrapErrors = true;

  @BooleanOption()
  openApi = true;
}
