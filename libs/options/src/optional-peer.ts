/**
 * Loads an optional peer, as in `loadPeer('pg', 'DbPoolManagerModule', () => import('pg'))`.
 * @throws an error that names the install command if the package is missing.
 */
export async function loadPeer<T>(
  name: string,
  feature: string,
  load: () => Promise<T>,
): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!isMissing(cause, name)) throw cause;
    throw new Error(`${feature} needs the package "${name}". Install it: npm install ${name}`, {
      cause,
    });
  }
}

/** As `loadPeer`, for a package that is only to be worked with if the app has it. */
export async function loadIfInstalled<T>(
  name: string,
  load: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await load();
  } catch (error) {
    if (isMissing(error, name)) return undefined;
    throw error;
  }
}

/** A package that is there but lacks a dependency of its own is another fault. */
function isMissing(error: unknown, name: string): boolean {
  const { code, message } = Object(error) as Partial<NodeJS.ErrnoException>;
  return String(code).endsWith('MODULE_NOT_FOUND') && message?.includes(`'${name}'`) === true;
}
