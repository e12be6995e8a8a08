// The controller and the providers behind the HTTP suite.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  Body,
  Controller,
  Get,
  HttpCode,
  Injectable,
  Param,
  Post,
  Res,
  Sse,
  StreamableFile,
  UseGuards,
} from '@nestjs/common';
import {
  CurrentTenant,
  Db,
  DbPoolManager,
  InjectDb,
  TenantDb,
  Transactional,
} from 'nest-keel/dbpool-manager';
import { mergeMap, timer } from 'rxjs';
import { BLOCKED } from './database.js';

const WHO = "SELECT current_schema() || '/' || current_setting('app.current_tenant') AS who";

@Injectable()
export class Notes {
  constructor(readonly db: TenantDb) {}

  async who() {
    return (await this.db.one<{ who: string }>(WHO)).who;
  }

  @Transactional()
  async add(body: string) {
    await this.db.query('INSERT INTO notes VALUES ($1)', [body]);
  }
}

@Injectable()
class SignIn {
  canActivate(context: any) {
    const request = context.switchToHttp().getRequest();
    request.user = { tenantId: request.headers['x-user'] };
    return true;
  }
}

@Injectable()
class LookUp {
  constructor(
    private readonly manager: DbPoolManager,
    private readonly notes: Notes,
  ) {}

  async canActivate() {
    return (await this.manager.runAsTenant('b', () => this.notes.who())) === 'b/b';
  }
}

@Injectable()
class WhoPipe {
  constructor(private readonly notes: Notes) {}

  transform() {
    return this.notes.who();
  }
}

@Controller()
@UseGuards(SignIn)
export class NotesController {
  constructor(
    private readonly notes: Notes,
    private readonly db: TenantDb,
    @InjectDb('main') private readonly main: Db,
  ) {}

  @Get('who') who() {
    return this.notes.who();
  }

  @Get('id') id(@CurrentTenant() id: string) {
    return id;
  }

  @Get('public') open() {
    return this.main.one("SELECT coalesce(current_setting('app.current_tenant', true), '') AS id");
  }

  @Get('guarded') @UseGuards(LookUp) guarded() {
    return this.notes.who();
  }

  @Get('piped/:x') piped(@Param('x', WhoPipe) who: string) {
    return who;
  }

  @Get('rxjs') rxjs() {
    return timer(1).pipe(mergeMap(() => this.notes.who()));
  }

  @Sse('events') events() {
    return timer(1).pipe(mergeMap(async () => ({ data: await this.notes.who() })));
  }

  @Get('timer') timer() {
    return new Promise((resolve) => setTimeout(() => resolve(this.notes.who()), 1));
  }

  @Get('streamed') @Transactional() streamed() {
    const { notes } = this;
    const lines = async function* () {
      // Large enough that the socket pushes back between lines.
      for (let line = 0; line < 5; line++) yield `${await notes.who()}${' '.repeat(300_000)}`;
    };
    return new StreamableFile(Readable.from(lines()), { type: 'text/plain' });
  }

  @Get('endless') endless() {
    const rows = this.db.stream(
      "SELECT repeat('x', 999) AS line, generate_series(1, 1e15::bigint)",
    );
    return new StreamableFile(Readable.from(rows).map(({ line }) => line));
  }

  @Get('slow') async slow() {
    await this.db.query(BLOCKED);
    return this.notes.who();
  }

  @Transactional() @Post('add') @HttpCode(200) async add(@Body() { body, then }: any) {
    await this.notes.add(body);
    if (then === 'throw') throw new Error('after the write');
    if (then === 'dry-run') await this.db.currentTransaction().rollback();
    if (then === 'swallow') await this.db.query('SELECT 1 / 0').catch(() => undefined);
    if (then === 'break-commit') await this.db.query('INSERT INTO late VALUES (1), (1)');
    return { body };
  }

  @Post('status/:code') @Transactional() async status(
    @Param('code') code: string,
    @Res({ passthrough: true }) response: any,
  ) {
    await this.notes.add('x');
    response.status(Number(code));
    return {};
  }

  @Post('own/:code') @Transactional() async own(
    @Param('code') code: string,
    @Body() body: any,
    @Res() response: any,
  ) {
    await this.notes.add('x');
    if (body?.then) await this.db.query('INSERT INTO late VALUES (1), (1)');
    await response.status(Number(code)).type('text/plain').send('sent by the handler');
  }

  @Post('piped') @Transactional() async pipedOut(@Res() reply: any) {
    await this.notes.add('x');
    await pipeline(Readable.from(['one ', 'two ', 'three']), reply.raw ?? reply);
  }

  @Post('lazy') @Transactional() lazy() {
    return 'no query';
  }

  @Post('generated') generated() {
    return this.notes.add('by a service');
  }
}
