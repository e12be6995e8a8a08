import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { IsOptional, IsPort, IsString, Matches, MinLength, validateSync } from 'class-validator';
import { readEnvFile } from './env-file.js';

const PORT = { message: '$property must be a port number from 0 to 65535' };

/** The variables of .env.example that are checked here. The modules check the others. */
export class Environment {
  @IsOptional() @IsPort(PORT) PORT?: string;
  @IsOptional() @IsPort(PORT) WEB_PORT?: string;
  @IsOptional() @IsPort(PORT) USERS_PORT?: string;
  @IsOptional()
  @Matches(/^postgres(ql)?:\/\//, { message: '$property must start with postgres://' })
  DATABASE_URL?: string;
  @IsOptional() @MinLength(32) JWT_SECRET?: string;
  @IsOptional() @MinLength(32) CALL_SECRET?: string;
  @IsString() DATA_DIR: string = '.data';
}

/** Adds the .env file to `process.env`, and checks the result. An empty variable is unset. */
export function readEnvironment(file: string = '.env'): Environment {
  const written = existsSync(file) ? readEnvFile(file) : {};
  for (const [name, value] of Object.entries(written)) process.env[name] ??= value;
  // The YAML joins it to a port.
  const { HOST = '' } = process.env;
  if (isIPv6(HOST)) process.env.HOST = `[${HOST}]`;
  const environment = new Environment();
  for (const name of Object.keys(environment) as (keyof Environment)[]) {
    const value = process.env[name];
    if (value) environment[name] = value;
  }
  const problems = validateSync(environment).flatMap(({ constraints = {} }) =>
    Object.values(constraints),
  );
  if (problems.length > 0) throw new Error(`${problems.join('; ')}. See .env.example.`);
  return environment;
}
