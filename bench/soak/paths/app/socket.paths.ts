import {
  Args,
  Context,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import DataLoader from 'dataloader';
import { PubSub } from 'graphql-subscriptions';
import { Marks, type Errand } from './marks.js';

export const TYPE_DEFS = `
  type Mark { owner: String }
  type Query { mark(path: String, meant: String): Mark }
  type Subscription { marked(path: String, meant: String): Mark }`;

interface OperationContext {
  loader?: DataLoader<Errand, string>;
}

@Resolver('Mark')
export class MarkResolver {
  private readonly pubSub = new PubSub();

  constructor(private readonly marks: Marks) {}

  @Query() mark(@Args() errand: Errand): Errand {
    return errand;
  }

  /** Its event comes from whichever subscriber publishes next. */
  @Subscription('marked', { resolve: (_event: unknown, errand: Errand) => errand })
  marked(): AsyncIterator<unknown> {
    setTimeout(() => void this.pubSub.publish('nudge', {}), 20);
    return this.pubSub.asyncIterableIterator('nudge');
  }

  @ResolveField() owner(
    @Parent() errand: Errand,
    @Context() context: OperationContext,
  ): Promise<string> {
    context.loader ??= new DataLoader((errands) =>
      Promise.all(errands.map((each) => this.marks.leave(each))),
    );
    return context.loader.load(errand);
  }
}

@WebSocketGateway()
export class MarkGateway {
  constructor(private readonly marks: Marks) {}

  @SubscribeMessage('mark') mark(@MessageBody() errand: Errand): Promise<string> {
    return this.marks.leave(errand);
  }
}
