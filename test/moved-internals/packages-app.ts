// An app with the packages that tenancy reaches into. It prints whether it started.
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Injectable, Module, UseInterceptors } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CqrsModule } from '@nestjs/cqrs';
import { Cron, ScheduleModule } from '@nestjs/schedule';
import { DbPoolManagerModule } from 'nest-keel/dbpool-manager';

@Controller()
class Things {
  @Get() @UseInterceptors(CacheInterceptor) list() {
    return [];
  }
}

@Injectable()
class Jobs {
  @Cron('0 3 * * *') sweep() {
    return 'swept';
  }
}

@Module({
  imports: [
    CacheModule.register(),
    CqrsModule.forRoot(),
    ScheduleModule.forRoot(),
    DbPoolManagerModule.forRoot(),
  ],
  controllers: [Things],
  providers: [Jobs],
})
class AppModule {}

let outcome;
try {
  await (await NestFactory.create(AppModule, { logger: false, abortOnError: false })).init();
  outcome = { started: true };
} catch (error: any) {
  outcome = { stopped: error.message, code: error.code };
}
process.stdout.write(JSON.stringify(outcome), () => process.exit());
