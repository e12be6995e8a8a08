/** What the app finds in its variable SETUP, as JSON. */
export interface Setup {
  readonly dsn: string;
  /** Each has the schema `paths_<id>`. */
  readonly tenants: readonly string[];
  readonly ports: Readonly<Record<'front' | 'back' | 'messages' | 'redis', number>>;
  readonly secret: string;
}
