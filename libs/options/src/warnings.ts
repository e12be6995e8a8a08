import { ListOption } from './composite-options.js';
import { ConfigError } from './config-error.js';
import { redactPasswords } from './redact.js';
import { ChoiceOption } from './scalar-options.js';

const MOST_REMEMBERED = 1_000;

/** How a module treats what works but is risky. */
export interface StrictOptions<Code extends string> {
  /** Refuses what would otherwise be a warning. Default false. */
  strict?: boolean | string;
  /** The codes of warnings whose risk you accept: neither logged nor refused. Default: none. */
  silence?: readonly Code[] | Code;
}

/** Something that works, and is risky. */
export interface Warning<Code extends string> {
  /** The stable name by which it is silenced, and found in the manual. */
  readonly code: Code;
  /** The option or the file that it is about. */
  readonly path: string;
  /** The risk, as a sentence. */
  readonly message: string;
  /** The remedy, as a sentence. */
  readonly hint: string;
}

/** The `silence` option of a module whose warnings have these codes. */
export function SilenceOption(codes: readonly string[]): PropertyDecorator {
  return ListOption(ChoiceOption(codes));
}

/** Logs each of a module's warnings once, or under `strict` refuses it. */
export class Warnings<Code extends string> {
  private readonly logged = new Set<string>();

  /** @param subject The module, such as `CorsModule`. */
  constructor(
    private readonly subject: string,
    private readonly options: { readonly strict: boolean; readonly silence: readonly Code[] },
    private readonly log: (message: string) => void,
  ) {}

  /** @throws ConfigError under `strict`, with all of those that are not silenced. */
  report(warnings: readonly Warning<Code>[]): void {
    const refused = this.sift(warnings);
    if (refused.length > 0) throw new ConfigError(this.subject, refused);
  }

  /** As `report`, but returns what `strict` refuses, for a caller that has an error of its own. */
  sift<Some extends Code>(warnings: readonly Warning<Some>[]): Warning<Some>[] {
    const heard = warnings
      .filter(({ code }) => !this.options.silence.includes(code))
      .map(({ code, path, message, hint }) => ({
        code,
        path,
        message: redactPasswords(message),
        hint: `${redactPasswords(hint)} To accept it, add "${code}" to the silence option.`,
      }));
    if (this.options.strict) return heard;
    for (const { path, message, hint } of heard) this.logOnce(`${path}: ${message} ${hint}`);
    return [];
  }

  private logOnce(line: string): void {
    if (this.logged.has(line)) return;
    if (this.logged.size >= MOST_REMEMBERED) this.logged.clear();
    this.logged.add(line);
    this.log(line);
  }
}
