import type { OutgoingHttpHeader } from 'node:http';
import vary from 'vary';
import type { ResponseHead } from './head-draft.js';

const ONE_NAME = /^[\w-]+$/;

/** Adds names to `Vary` and keeps those that it has. */
export function addVary(head: ResponseHead, names: string): void {
  const present = head.getHeader('vary');
  head.setHeader('vary', present === undefined ? names : joinVary(present, names));
}

function joinVary(present: OutgoingHttpHeader, names: string): string {
  const list = Array.isArray(present) ? present.join(', ') : String(present);
  // Two names that differ in length differ in any letter case.
  const areTwoNames = list.length !== names.length && ONE_NAME.test(list) && ONE_NAME.test(names);
  return areTwoNames ? `${list}, ${names}` : vary.append(list, names);
}
