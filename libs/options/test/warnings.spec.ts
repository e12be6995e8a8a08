import { Warnings } from '@keel/options';
import { ConfigError } from 'nest-keel';

describe('Warnings', () => {
  const RISKS = [
    { code: 'open', path: 'origin', message: 'Anyone may call.', hint: 'List origins.' },
    { code: 'plain', path: 'url', message: 'redis://me:hunter2@db has no TLS.', hint: 'Use TLS.' },
  ];
  function create(strict: boolean, silence: string[] = []) {
    const lines: string[] = [];
    return {
      lines,
      warnings: new Warnings('Shop', { strict, silence }, (line) => lines.push(line)),
    };
  }

  it('logs each once, with its remedy and its code, and without a password', () => {
    const { lines, warnings } = create(false);
    warnings.report([...RISKS, ...RISKS]);
    expect(lines).toEqual([
      'origin: Anyone may call. List origins. To accept it, add "open" to the silence option.',
      expect.not.stringContaining('hunter2'),
    ]);
  });

  it('refuses all at once under strict', () => {
    const { lines, warnings } = create(true);
    expect(() => warnings.report(RISKS)).toThrow(ConfigError);
    expect(() => warnings.report(RISKS)).toThrow('Shop: 2 problems');
    expect(lines).toEqual([]);
  });

  it.each([false, true])('passes over silenced codes when strict is %s', (strict) => {
    const { lines, warnings } = create(strict, ['open', 'plain']);
    expect([warnings.sift(RISKS), lines]).toEqual([[], []]);
  });
});
