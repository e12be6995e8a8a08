import { CREATES_IT, type Mentions } from '../text/mentions.js';
import type { Change, Effects } from './watch.js';

export function generatedRemedy(schema: string): string {
  return `If it was generated for that schema, set migrations.sourceSchema to ${JSON.stringify(schema)}.`;
}

/** Why nobody can have meant these effects, as what follows a file's name. */
export function whyNotMeant(
  effects: Effects,
  mentions: Mentions,
  own: string,
  source: string | undefined,
): string | undefined {
  const { changes, crossedKey, isPathCleared } = effects;
  const inOwn = `in the schema ${JSON.stringify(own)}`;
  // A dump of the tenant's own schema clears the path, and then names that schema everywhere.
  if (isPathCleared && !mentions.qualifiers.has(own) && !mentions.qualifiers.has(source ?? own)) {
    const [change] = changes;
    return (
      `it clears the search path${change ? `, and ${describe(change)}` : ''}, so nothing lands ` +
      `${inOwn}. If it is a dump, set migrations.sourceSchema to the schema that was dumped. ` +
      'If not, remove the statement that sets search_path.'
    );
  }
  if (crossedKey) {
    const { key, table, schema, name } = crossedKey;
    return (
      `the key ${key} of ${table} points at ${schema}.${name}, though there is a table ${name} ` +
      `${inOwn}. Take "${schema}." out of the file. ${generatedRemedy(schema)}`
    );
  }
  const stray = changes.find((each) => isUnnamed(each, effects, mentions));
  if (!stray) return undefined;
  return (
    `it ${describe(stray)}, because "${stray.name}" has no schema and is not ${inOwn}. Correct ` +
    `the name, or remove the statement. If ${stray.schema}.${stray.name} is meant, write that, or move the statement ` +
    'to the migrations.shared folder.'
  );
}

/** Such as `drops the table public.users`. */
export function describe({ verb, kind, schema, name }: Change): string {
  if (kind === 'database') return `${verb} the database's ${name}`;
  return `${verb} the ${kind} ${['schema', 'extension'].includes(kind) ? '' : `${schema}.`}${name}`;
}

/** Whether the search path led to the object, and not a name with its schema. */
function isUnnamed(change: Change, { path, ownNames }: Effects, mentions: Mentions): boolean {
  const { verb, kind, schema, name } = change;
  if (verb === 'creates' || kind === 'schema' || kind === 'extension') return false;
  if (!path.includes(schema)) return false;
  const targets = mentions.targets.filter((target) => target.name === name);
  const bare = targets.filter((target) => target.schema === undefined);
  // Adding rows to a shared look-up table by its bare name can be meant, and destroys nothing.
  const isActedOn = bare.some(
    ({ lead }) => !CREATES_IT.test(lead) && !lead.endsWith('insert into'),
  );
  const isOwn = ownNames.includes(name) || bare.some(({ lead }) => CREATES_IT.test(lead));
  // The bare name may be the tenant's table, and a full name or a trigger have reached the other.
  const hasOtherWay = verb === 'writes to' || targets.some((target) => target.schema === schema);
  if (hasOtherWay) return isActedOn && !isOwn;
  return (
    isActedOn || (mentions.isDynamic && mentions.names.has(name) && !mentions.names.has(schema))
  );
}
