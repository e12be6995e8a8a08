import type { LoggerService, LogLevel } from '@nestjs/common';

export interface LogEntry {
  readonly level: LogLevel;
  readonly message: unknown;
  /** The stack, if any, and the context. */
  readonly params: readonly unknown[];
}

/** Keeps what is logged, and prints nothing. */
export class RecordingLogger implements LoggerService {
  readonly entries: LogEntry[] = [];
  readonly log = this.recorder('log');
  readonly error = this.recorder('error');
  readonly warn = this.recorder('warn');
  readonly debug = this.recorder('debug');
  readonly verbose = this.recorder('verbose');
  readonly fatal = this.recorder('fatal');

  /** The messages of one level, as text. */
  messages(level: LogLevel): string[] {
    return this.entries.filter((entry) => entry.level === level).map((e) => String(e.message));
  }

  private recorder(level: LogLevel): (message: unknown, ...params: unknown[]) => void {
    return (message, ...params) => void this.entries.push({ level, message, params });
  }
}
