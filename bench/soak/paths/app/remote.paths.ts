import { Controller, Get, Inject, Query } from '@nestjs/common';
import { MessagePattern, Payload, type ClientProxy } from '@nestjs/microservices';
import { IsString } from 'class-validator';
import { DbPoolManager } from 'nest-keel/dbpool-manager';
import { Route, Service } from 'nest-keel/deploy';
import { mergeMap, type Observable } from 'rxjs';
import { Marks, type Errand } from './marks.js';

export const PEER = 'peer';

class ErrandDto implements Errand {
  @IsString() path!: string;
  @IsString() meant!: string;
}

@Service({ name: 'marker' })
export class Marker {
  constructor(private readonly marks: Marks) {}

  @Route('POST /marks') leave(errand: ErrandDto): Promise<string> {
    return this.marks.leave(errand);
  }
}

/** The paths that cross a socket which all tenants share. */
@Controller()
export class RemotePaths {
  constructor(
    private readonly marks: Marks,
    private readonly manager: DbPoolManager,
    private readonly marker: Marker,
    @Inject(PEER) private readonly peer: ClientProxy,
  ) {}

  @MessagePattern('ping') ping(): string {
    return 'pong';
  }

  @MessagePattern('mark') mark(@Payload() errand: Errand): Promise<string> {
    return this.marks.leave(errand);
  }

  @Get('after-reply') afterReply(@Query() errand: Errand): Observable<string> {
    return this.peer.send('ping', {}).pipe(mergeMap(() => this.marks.leave(errand)));
  }

  @Get('message') message(@Query() errand: Errand): Observable<string> {
    return this.peer.send('mark', errand);
  }

  @Get('service-call') serviceCall(@Query() { path, meant }: Errand): Promise<string> {
    return this.manager.runAsTenant(meant, () => this.marker.leave({ path, meant }));
  }
}
