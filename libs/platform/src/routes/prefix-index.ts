const LITERAL_SEGMENT = /^[\w.~-]+$/;

interface Branch<Route> {
  readonly entries: { readonly route: Route; readonly position: number }[];
  readonly children: Map<string, Branch<Route>>;
}

/** Narrows routes down by the literal segments that their paths open with, in any case. */
export class PrefixIndex<Route extends { readonly path: string }> {
  private readonly root: Branch<Route> = { entries: [], children: new Map() };

  constructor(routes: readonly Route[]) {
    routes.forEach((route, position) => {
      let branch = this.root;
      for (const segment of route.path.startsWith('/') ? segmentsOf(route.path) : []) {
        if (!LITERAL_SEGMENT.test(segment)) break;
        const child: Branch<Route> = branch.children.get(segment) ?? {
          entries: [],
          children: new Map(),
        };
        branch.children.set(segment, child);
        branch = child;
      }
      branch.entries.push({ route, position });
    });
  }

  /** The routes that could match a request's path, in the order that they were given. */
  candidates(path: string): Route[] {
    let branch: Branch<Route> | undefined = this.root;
    let found = branch.entries;
    for (const segment of segmentsOf(path)) {
      branch = branch.children.get(segment);
      if (!branch) break;
      found = found.concat(branch.entries).sort((a, b) => a.position - b.position);
    }
    return found.map(({ route }) => route);
  }
}

function segmentsOf(path: string): string[] {
  return path.slice(1).toLowerCase().split('/');
}
