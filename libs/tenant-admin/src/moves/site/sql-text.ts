/** A string constant that means the same whatever `standard_conforming_strings` is. */
export function literal(text: string): string {
  return `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "''")}'`;
}

/** A PL/pgSQL block. It is a string constant, because a name may hold any dollar tag. */
export function block(body: string): string {
  return `DO ${literal(body)}`;
}

/** The OID of a schema, or null if there is none. */
export function schemaOid(name: string): string {
  return `(SELECT oid FROM pg_namespace WHERE nspname = ${literal(name)})`;
}

/** A condition: the row of a system catalog with this alias is no part of an extension. */
export function isNotOfExtension(alias: string): string {
  return `NOT EXISTS (SELECT FROM pg_depend e
    WHERE (e.classid, e.objid, e.deptype) = (${alias}.tableoid, ${alias}.oid, 'e'))`;
}

/** The `classid` and `objid` of what a schema holds, without extensions and objects' parts. */
export function objectsIn(name: string): string {
  return `SELECT d.classid, d.objid FROM pg_depend d
    WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = ${schemaOid(name)}
      AND d.deptype = 'n' AND d.classid <> 'pg_extension'::regclass
      AND NOT EXISTS (SELECT FROM pg_depend o WHERE (o.classid, o.objid) = (d.classid, d.objid)
        AND o.objsubid = 0 AND (o.deptype = 'e' OR o.deptype = 'i' AND o.refobjid <> o.objid
          OR o.deptype = 'a' AND o.classid = 'pg_class'::regclass AND o.refobjsubid > 0))`;
}

/** Runs a command on each object of a schema. `%s %s` in it stands for the kind and the name. */
export function forEachObject(name: string, command: string, argument: string = ''): string {
  return block(`DECLARE item record; named record; BEGIN
    FOR item IN ${objectsIn(name)} LOOP
      -- Asked now, since an earlier command may have renamed or dropped it.
      CONTINUE WHEN NOT EXISTS (SELECT FROM pg_depend
        WHERE (classid, objid) = (item.classid, item.objid));
      named := pg_identify_object(item.classid, item.objid, 0);
      EXECUTE format(${literal(command)},
        replace(named.type, 'statistics object', 'statistics'), named.identity, ${literal(argument)});
    END LOOP; END`);
}
