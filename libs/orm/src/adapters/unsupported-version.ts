/**
 * For a major version that an entry point was not written for. The peer ranges take any, so that an
 * app which only has the package beside this one can still install both.
 */
export function unsupportedVersion(user: string, needed: string, found: string): Error {
  const message = `${user} needs ${needed}, and this app has ${found}. Change that version.`;
  return Object.assign(new Error(message), { code: 'unsupported-version' });
}
