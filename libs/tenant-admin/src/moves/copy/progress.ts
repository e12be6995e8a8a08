import type { Manifest } from '../contents/manifest.js';
import type { Chunks } from '../tools/pg-tools.js';
import type { CopyOptions, CopyProgress } from './copy.options.js';

const REPORT_EVERY = 1024 * 1024;

/** Tells the caller's `onProgress`, whose failure stops nothing. */
export class Progress {
  private bytes = 0;
  private estimatedBytes = 0;

  constructor(
    private readonly onProgress: CopyOptions['onProgress'],
    private readonly logError: (message: string, error: unknown) => void,
  ) {}

  async report(step: CopyProgress['step']): Promise<void> {
    const { bytes, estimatedBytes } = this;
    try {
      await this.onProgress?.({ step, bytes, estimatedBytes });
    } catch (error) {
      this.logError('The onProgress callback of a move, backup or restore failed.', error);
    }
  }

  /** Reports the `copy` step as an archive passes. */
  async *count({ tables }: Manifest, archive: Chunks): Chunks {
    this.estimatedBytes = tables.reduce((sum, { bytes }) => sum + bytes, 0);
    await this.report('copy');
    let reported = 0;
    for await (const chunk of archive) {
      yield chunk;
      this.bytes += chunk.length;
      if (this.bytes - reported < REPORT_EVERY) continue;
      reported = this.bytes;
      await this.report('copy');
    }
  }
}
