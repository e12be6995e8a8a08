import { Injectable, Module, Scope } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { Test } from '@nestjs/testing';
import { InjectConfig, yamlConfig } from 'nest-keel/config';
import { folderWith } from './config-files.js';

function boot(text, provider) {
  @Module({ providers: [provider] })
  class FeatureModule {}
  const config = ConfigModule.forRoot({ isGlobal: true, load: [yamlConfig(folderWith(text))] });
  return Test.createTestingModule({ imports: [FeatureModule, config] }).compile();
}

@Injectable()
class Mailer {
  @InjectConfig('mail.tls', { as: 'boolean' }) tls;

  constructor(
    @InjectConfig('mail.host') readonly host,
    @InjectConfig('mail.port', { as: 'number' }) readonly port,
    @InjectConfig('mail.to', { as: 'list' }) readonly to,
    @InjectConfig('mail.limit', { as: 'size' }) readonly limit,
    @InjectConfig('mail.timeout', { as: 'duration', default: '90d' }) readonly timeout,
    @InjectConfig('mail.from', { default: undefined }) readonly from,
  ) {}
}

const mail = (host, port = '${MAIL_PORT:25}') =>
  `configs:\n  mail:\n    host: ${host}\n    port: ${port}\n    tls: 'false'\n    to: a, b\n    limit: 1kb`;

describe('@InjectConfig', () => {
  it('injects typed values and defaults into parameters and properties', async () => {
    expect((await boot(mail('smtp'), Mailer)).get(Mailer)).toEqual({
      host: 'smtp',
      port: 25,
      tls: false,
      to: ['a', 'b'],
      limit: 1024,
      timeout: 7_776_000_000,
      from: undefined,
    });
  });

  it('converts a value to the declared type', async () => {
    @Injectable()
    class Flags {
      @InjectConfig('debug') alsoDebug!: boolean;

      constructor(
        @InjectConfig('debug') readonly debug: boolean,
        @InjectConfig('port') readonly port: number,
        @InjectConfig('hosts') readonly hosts: string[],
        @InjectConfig('pin') readonly pin: string,
        @InjectConfig('port') readonly asWritten: unknown,
        @InjectConfig('quiet', { default: 'no' }) readonly quiet?: boolean,
      ) {}
    }
    const text = (debug) =>
      `configs:\n  debug: \${UNSET:${debug}}\n  port: \${UNSET:80}\n  hosts: a, b\n  pin: 1234`;

    expect((await boot(text('false'), Flags)).get(Flags)).toEqual({
      debug: false,
      alsoDebug: false,
      port: 80,
      hosts: ['a', 'b'],
      pin: '1234',
      asWritten: '80',
      quiet: false,
    });
    await expect(boot(text('maybe'), Flags)).rejects.toThrow('"maybe" is not a boolean');
  });

  it('gives each app its own values', async () => {
    const apps = await Promise.all([boot(mail('one'), Mailer), boot(mail('two'), Mailer)]);
    expect(apps.map((app) => app.get(Mailer).host)).toEqual(['one', 'two']);
  });

  it('stops start-up for a missing key or an unreadable value', async () => {
    await expect(boot(mail(''), Mailer)).rejects.toThrow(/mail\.host +This key has no value/);
    await expect(boot(mail('smtp', 'x'), Mailer)).rejects.toThrow(
      /mail\.port +"x" is not a number/,
    );
  });

  it('asks nothing of an app that lacks the class', async () => {
    const app = await boot('configs: { log.level: info }', { provide: 'other', useValue: 1 });
    expect((await app.init()).get(ConfigService).get('log.level')).toBe('info');
  });

  it('works in a transient class, and in each of its users', async () => {
    @Injectable({ scope: Scope.TRANSIENT })
    class Client {
      constructor(@InjectConfig('host') readonly host) {}
    }
    const users = ['a', 'b'].map((provide) => ({
      provide,
      inject: [Client],
      useFactory: (client) => client.host,
    }));
    const app = await Test.createTestingModule({
      imports: [ConfigModule.forRoot({ load: [yamlConfig(folderWith('configs: { host: h }'))] })],
      providers: [Client, ...users],
    }).compile();
    await app.init();
    expect([app.get('a'), app.get('b')]).toEqual(['h', 'h']);
  });

  it('works in a module that imports the bare ConfigModule', async () => {
    @Module({ imports: [ConfigModule], providers: [Mailer] })
    class FeatureModule {}
    const config = ConfigModule.forRoot({ load: [yamlConfig(folderWith(mail('smtp')))] });
    const app = await Test.createTestingModule({ imports: [FeatureModule, config] }).compile();
    expect((await app.init()).get(Mailer).host).toBe('smtp');
  });

  it('works in a request-scoped class, which reads its keys when it is made', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest {
      constructor(@InjectConfig('host') readonly host) {}
    }
    expect(await (await boot('configs: { host: h }', PerRequest)).resolve(PerRequest)).toEqual({
      host: 'h',
    });
    const app = await boot('', PerRequest);
    await expect(app.resolve(PerRequest)).rejects.toThrow('This key has no value.');
  });

  it('refuses a default in the place of the options', () => {
    expect(() => InjectConfig('port', 3000 as any)).toThrow('is not a set of options.');
  });

  it('refuses an unknown type', () => {
    expect(() => InjectConfig('a', { as: 'numbr' as any })).toThrow('Did you mean "number"?');
  });
});

describe('yamlConfig', () => {
  it('does not let __proto__ give ConfigService other keys', async () => {
    const app = await boot('configs: { __proto__: { admin: true } }', {
      provide: 'other',
      useValue: 1,
    });
    expect(app.get(ConfigService).get('admin')).toBeUndefined();
  });
});
