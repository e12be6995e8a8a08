import type { DiscoveryService } from '@nestjs/core';

/** Whether an object's class has all these members. It calls no getter, and no minifier renames them. */
export function hasMembers(instance: unknown, members: readonly string[]): instance is object {
  if (typeof instance !== 'object' || instance === null) return false;
  try {
    const prototype = Object.getPrototypeOf(instance) as object | null;
    return prototype !== null && members.every((member) => member in prototype);
  } catch {
    // A proxy for a request's own object may refuse every question outside one.
    return false;
  }
}

/** The app's providers whose class has all these members, each once. It finds a package's without importing it. */
export function instancesWith(discovery: DiscoveryService, members: readonly string[]): object[] {
  const instances = discovery.getProviders().map(({ instance }): unknown => instance);
  return [...new Set(instances)].filter((instance) => hasMembers(instance, members));
}
