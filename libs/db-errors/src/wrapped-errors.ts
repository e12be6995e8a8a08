// Registered, so that the ESM and CommonJS builds agree if a process loads both.
const ORIGINAL = Symbol.for('nest-keel.original-error');

const MOST_WRAPPERS = 4;

/** Where the ORMs keep the driver's error. */
interface Wrapper {
  readonly name?: unknown;
  readonly meta?: { readonly [ORIGINAL]?: Error } | null;
  readonly driverError?: unknown;
  readonly original?: unknown;
  readonly cause?: unknown;
}

/**
 * Lets `unwrapOrmError` find an error that has an HTTP status. Prisma and MikroORM keep no link to
 * the driver's error, but both copy its `meta` to their own.
 */
export function keepThroughOrms(error: Error): void {
  Object.defineProperty(error, 'meta', {
    value: { [ORIGINAL]: error },
    writable: true,
    configurable: true,
  });
}

/**
 * The error of ours, with an HTTP status, that an ORM has wrapped. Anything else comes back as it
 * is, and so does an error in which the app has wrapped ours on purpose.
 */
export function unwrapOrmError(thrown: unknown): unknown {
  try {
    let error = thrown;
    for (let depth = 0; error && depth <= MOST_WRAPPERS; depth++) {
      const wrapper = Object(error) as Wrapper;
      const original = wrapper.meta?.[ORIGINAL];
      if (original) return original;
      error = wrappedIn(wrapper);
    }
  } catch {
    // Its getters or traps throw, so it is no ORM's.
  }
  return thrown;
}

function wrappedIn(wrapper: Wrapper): unknown {
  const isTypeOrm = 'driverError' in wrapper;
  if (isTypeOrm) return wrapper.driverError;
  const isDrizzle = 'query' in wrapper && 'params' in wrapper;
  if (isDrizzle) return wrapper.cause;
  return String(wrapper.name).startsWith('Sequelize') ? wrapper.original : undefined;
}
