import { parseList, type IssueCollector } from '@keel/options';

const CHECK_THE_VARIABLE = 'Give a value, or check the variable that it comes from.';

/**
 * Visits the entries of a list or of comma-separated text, each with its place for problems.
 * An entry that is unset or blank, as from an unset variable, is reported instead.
 */
export function forEachEntry(
  list: unknown,
  issues: IssueCollector,
  visit: (entry: unknown, issues: IssueCollector) => void,
): void {
  parseList(list).forEach((item, index) => {
    const here = issues.at(index);
    const entries = item === undefined ? [] : parseList(item);
    if (entries.length === 0) {
      here.add({ code: 'missing', message: 'This entry is empty.', hint: CHECK_THE_VARIABLE });
    }
    for (const entry of entries) visit(entry, here);
  });
}

export function requireEntries(list: unknown, issues: IssueCollector): void {
  if (parseList(list).length > 0) return;
  issues.add({ code: 'missing', message: 'The list is empty.', hint: CHECK_THE_VARIABLE });
}
