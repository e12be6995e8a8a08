/** Whether an object of another package still has these methods. */
export function hasMethods(object: unknown, ...names: string[]): boolean {
  const members = Object(object) as Record<string, unknown>;
  return names.every((name) => typeof members[name] === 'function');
}
