import { didYouMean, setConfigOrigin, type Problem } from '@keel/options';
import { DEEPEST, LONGEST_TEXT, MOST_VALUES } from '../limits.js';
import type { Problems } from '../problems.js';
import {
  childOf,
  entriesOf,
  locate,
  type ConfigNode,
  type KeyPath,
  type ScalarNode,
} from './config-node.js';
import { isOverrides } from './sections.js';
import { parseTemplate, type Placeholder, type Template } from './template.js';

type Report = (problem: Omit<Problem, 'value'>) => void;

/** Turns nodes into plain values with their `${…}` filled in. What is filled in is never parsed. */
export class Resolver {
  /** The values being filled in, outermost first, and their keys. */
  private readonly pending = new Map<ScalarNode, string>();
  private readonly failed = new Set<ScalarNode>();
  private referenced = 0;

  constructor(
    private readonly settings: ConfigNode | undefined,
    private readonly env: Readonly<Record<string, string | undefined>>,
    private readonly problems: Problems,
    private readonly isLenient: boolean = false,
  ) {}

  /** A resolver that leaves a value as it was written when something that it names is missing. */
  lenient(): Resolver {
    return new Resolver(this.settings, this.env, this.problems, true);
  }

  resolve(node: ConfigNode, path: KeyPath): unknown {
    if (this.pending.size > 0 && (++this.referenced > MOST_VALUES || this.pending.size > DEEPEST)) {
      const message = `References add over ${MOST_VALUES} values, or chain over ${DEEPEST} deep.`;
      this.problems.abort(path, node.location, { code: 'too-large', message });
    }
    if (node.kind === 'scalar') return this.scalar(node, path);
    const values = this.collection(node, path);
    // So that the module which is given this part can say where a wrong option stands.
    setConfigOrigin(values, { locate: (below) => locate(node, below) });
    return values;
  }

  private collection(node: ConfigNode, path: KeyPath): object {
    if (node.kind === 'list')
      return node.items.map((item, index) => this.resolve(item, [...path, index]));
    // fromEntries defines properties, so `__proto__` is a key like any other.
    return Object.fromEntries(
      entriesOf(node)
        .filter(([key]) => !isOverrides([...path, key]))
        .map(([key, entry]) => [key, this.resolve(entry.node, [...path, key])]),
    );
  }

  private scalar(node: ScalarNode, path: KeyPath): unknown {
    const { value } = node;
    if (typeof value !== 'string' || !value.includes('${') || this.failed.has(node)) return value;
    const report: Report = (problem) => {
      this.failed.add(node);
      if (this.isLenient && problem.code === 'missing') return;
      this.problems.add(path, node.location, problem);
    };
    const template = parseTemplate(value);
    if (!template) {
      const hint = 'Write ${NAME}, ${NAME:default} or ${@cfg:key}; for the text "${", write "$${".';
      report({ code: 'syntax', message: 'This value has a malformed ${…}.', hint });
      return value;
    }
    if (this.pending.has(node)) {
      const keys = [...this.pending.values()].slice([...this.pending.keys()].indexOf(node));
      report({
        code: 'cycle',
        message: `These keys refer to each other: ${[...keys, keys[0]].join(' → ')}.`,
      });
      return value;
    }
    this.pending.set(node, path.join('.'));
    const filled = this.fill(template, report);
    this.pending.delete(node);
    return this.failed.has(node) ? value : filled;
  }

  /** A value that is one reference and nothing else keeps the type of what it refers to. */
  private fill(template: Template, report: Report): unknown {
    const parts = template.map((part) =>
      typeof part === 'string' ? part : this.lookUp(part, report),
    );
    if (parts.length === 1) return parts[0];
    if (parts.some((part) => typeof part === 'object' && part !== null)) {
      report({ code: 'invalid', message: 'A map or a list cannot be part of a text.' });
      return '';
    }
    if (parts.reduce<number>((sum, part) => sum + String(part).length, 0) > LONGEST_TEXT) {
      report({ code: 'too-large', message: `This value grows past ${LONGEST_TEXT} characters.` });
      return '';
    }
    return parts.join('');
  }

  private lookUp({ source, name, fallback, replacesEmpty }: Placeholder, report: Report): unknown {
    const value = source === 'env' ? own(this.env, name) : this.setting(name);
    const isBlank = value === undefined || (replacesEmpty && (value === '' || value === null));
    if (!isBlank) return value;
    if (fallback) return this.fill(fallback, report);
    if (source === 'env') {
      const hint = `Set it, or give a default: \${${name}:default}.`;
      report({ code: 'missing', message: `The variable ${name} is not set.`, hint });
    } else {
      const hint = didYouMean(name, keysBelow(this.settings, ''));
      report({ code: 'missing', message: `There is no key ${name} under "configs".`, hint });
    }
    return '';
  }

  private setting(key: string): unknown {
    const path = key.split('.');
    let node = this.settings;
    for (const [index, part] of path.entries()) {
      // On the way down, a value may itself be a reference to a map.
      if (node?.kind === 'scalar') {
        return path.slice(index).reduce(own, this.resolve(node, path.slice(0, index)));
      }
      node = childOf(node, part);
    }
    return node && this.resolve(node, path);
  }
}

function own(holder: unknown, key: string): unknown {
  const isThere = typeof holder === 'object' && holder !== null && Object.hasOwn(holder, key);
  return isThere ? Reflect.get(holder, key) : undefined;
}

function keysBelow(node: ConfigNode | undefined, prefix: string): string[] {
  return entriesOf(node).flatMap(([key, entry]) => [
    prefix + key,
    ...keysBelow(entry.node, `${prefix}${key}.`),
  ]);
}
