import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Browser } from 'playwright-core';

/**
 * The path of a program that a system test needs.
 * @throws an error with the install command. A missing program never skips a test.
 */
export function systemProgram(name: string, debianPackage: string = name): string {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find((file) => existsSync(file));
  if (path !== undefined) return path;
  throw new Error(`This test needs ${name}. Install it: sudo apt-get install ${debianPackage}`);
}

/** Headless Chromium, with its background traffic off. */
export async function launchChromium(args: readonly string[] = []): Promise<Browser> {
  const executablePath = systemProgram('chromium');
  const { chromium } = await import('playwright-core');
  return chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking', ...args],
  });
}
