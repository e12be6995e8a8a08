import { join } from 'node:path';
import { loadConfig } from 'nest-keel/config';
import { startEmbeddedPostgres, type EmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import { runServer } from 'nest-keel/deploy';
import { AppModule, CONFIG_FOLDER } from './app.module.js';
import { readEnvironment } from './startup/environment.js';
import { LocalDatabaseModule } from './startup/local-database.module.js';
import { serveOpenApi } from './startup/openapi.js';
import { QuietLogger } from './startup/quiet.logger.js';
import { storedSecret } from './startup/stored-secret.js';
import { welcome } from './startup/welcome.js';

let postgres: EmbeddedPostgres | undefined;
try {
  const { DATABASE_URL, DATA_DIR, JWT_SECRET, CALL_SECRET } = readEnvironment();
  process.env.JWT_SECRET = JWT_SECRET ?? storedSecret(DATA_DIR, 'jwt-secret');
  process.env.CALL_SECRET = CALL_SECRET ?? storedSecret(DATA_DIR, 'call-secret');
  process.env.KEEL_SERVER ??= 'monolith.api';
  if (DATABASE_URL === undefined) {
    const { database } = loadConfig(CONFIG_FOLDER) as { database: { folder: string } };
    postgres = await startEmbeddedPostgres({ dataDir: join(DATA_DIR, database.folder) });
    process.env.DATABASE_URL = postgres.dsn;
  }
  const root = AppModule.forRoot();
  if (postgres) root.imports?.push(LocalDatabaseModule.of(postgres));
  const server = await runServer(root, {
    setup: serveOpenApi,
    appOptions: { logger: new QuietLogger() },
  });
  console.log(welcome(server));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  await postgres?.stop();
  process.exitCode = 1;
}
