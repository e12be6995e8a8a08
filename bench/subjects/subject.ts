/** Figures by name, from one round or one check. */
export type Sample = Readonly<Record<string, number>>;

export type Adapter = 'express' | 'fastify';

/** What a module of this folder gives once it has started. */
export interface Subject {
  /** Where it listens on 127.0.0.1, if it does. */
  readonly port?: number;
  /** Does its work in a loop, and throws on the first wrong answer. */
  readonly run?: (seconds: number) => Promise<Sample>;
  /** What only the process itself can tell. */
  readonly figures?: () => Sample;
}

/** The options of each module's `start()`. */
export interface SubjectOptions {
  'cors-server': { adapter: Adapter; keel: boolean };
  'cors-decision': { keel: boolean; entries: number };
  'compression-server': {
    adapter: Adapter;
    keel: boolean;
    /** A file with one JSON document a line. */
    bodies: string;
    repeated: boolean;
    options?: { level: number; encodings: ('zstd' | 'br' | 'gzip')[] };
  };
  'small-server': { adapter: Adapter; modules: 'none' | 'recovery' | 'all' };
  'floor-server': { job: 'preflight' | 'overhead' | 'storm' };
  'tenant-query': { dsn: string; way: 'keel' | 'recipe' | 'qualified' };
  'tenant-server': { adapter: Adapter; dsn: string; keel: boolean };
  'latency-proxy': { port: number; delay: number };
  'service-call': {
    way: 'local' | 'direct' | 'callee' | 'remote' | 'fetch';
    port?: number;
    /** The callee's. */
    adapter?: Adapter;
  };
  'start-up': { keel: boolean; routes: number; tenants: number; dsn?: string };
}

/** `faulty` makes a subject answer wrongly, to prove that its row's check notices. */
export type OptionsOf<Module extends keyof SubjectOptions> = SubjectOptions[Module] & {
  faulty?: boolean;
};

export type SubjectSpec = {
  [Module in keyof SubjectOptions]: { module: Module; options: OptionsOf<Module> };
}[keyof SubjectOptions];

export type Command =
  | { name: 'run'; seconds: number }
  | { name: 'figures' | 'settle' | 'start-profile' | 'stop-profile' };

export type Reply = { value: unknown } | { error: string };
