import { IssueCollector, type ConfigIssue } from '@keel/options';
import { RouteTable } from '@keel/platform';
import {
  Injectable,
  type Type,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
} from '@nestjs/common';
import { HttpAdapterHost, type AbstractHttpAdapter } from '@nestjs/core';
import { Plan, planOf, type RoutePlan } from '../chain/plan.js';
import type { Step } from '../chain/step.js';
import { Catalog } from '../registry/catalog.js';
import { SUBJECT } from '../registry/middleware-risks.js';
import { proxyRisks } from './proxy-trust.js';
import { referencesOn } from './references.metadata.js';

/** Resolves every reference once, at start-up, and starts and stops what was made. */
@Injectable()
export class MiddlewarePlanner implements OnApplicationBootstrap, OnApplicationShutdown {
  private readonly used: unknown[] = [];
  private readonly unlisted = new WeakMap<object, WeakMap<object, RoutePlan>>();
  private made: Plan | undefined;

  constructor(
    private readonly catalog: Catalog,
    private readonly table: RouteTable,
    private readonly host: HttpAdapterHost,
  ) {}

  /** Made on first use, since other libraries ask for their settings in their own bootstrap hooks. */
  get plan(): Plan {
    return (this.made ??= this.makePlan());
  }

  /** The plan for what `ExecutionContext.getClass()` and `getHandler()` give. */
  planFor(controller: Type, handler: object): RoutePlan {
    const route = this.table.get(controller, handler);
    if (route) return this.plan.of(route);
    const plans = this.unlisted.get(controller) ?? new WeakMap<object, RoutePlan>();
    const plan = plans.get(handler) ?? this.planUnlisted(controller, handler);
    this.unlisted.set(controller, plans.set(handler, plan));
    return plan;
  }

  use(references: readonly unknown[]): void {
    this.used.push(...references);
  }

  /** Whether a reference may refuse a caller for who it is. A log, a limit or a setting does not. */
  mayRefuse(reference: unknown): boolean {
    const traits = this.catalog.resolve(reference, new IssueCollector())?.traits;
    return traits !== undefined && !(traits.unrouted ?? traits.setting ?? traits.bodyLimit);
  }

  async onApplicationBootstrap(): Promise<void> {
    this.made ??= this.makePlan();
    try {
      await Promise.all(this.catalog.made.flatMap(({ traits }) => traits.start?.() ?? []));
    } catch (error) {
      await this.onApplicationShutdown();
      throw error;
    }
  }

  async onApplicationShutdown(): Promise<void> {
    await Promise.all(this.catalog.made.flatMap(({ traits }) => traits.stop?.() ?? []));
  }

  /** A wrapper with another name than its handler must not shed the `auth` that it has copied. */
  private planUnlisted(controller: Type, handler: object): RoutePlan {
    const references = [controller, handler].flatMap(referencesOn);
    const issues = new IssueCollector(controller.name);
    const own = references.flatMap((each) => this.catalog.resolve(each, issues) ?? []);
    issues.throwIfAny(SUBJECT);
    return planOf(this.plan.used, own);
  }

  private makePlan(): Plan {
    const found: ConfigIssue[] = [];
    const issues = new IssueCollector('', found);
    const resolve = (references: readonly unknown[], place: string): Step[] =>
      references.flatMap(
        (each) => this.catalog.resolve(each, new IssueCollector(place, found)) ?? [],
      );

    const used = resolve(this.used, 'use');
    const byTarget = new Map<object, readonly Step[]>();
    for (const { controller, handler, name } of this.table.handlers) {
      if (!byTarget.has(controller)) {
        byTarget.set(controller, resolve(referencesOn(controller), controller.name));
      }
      if (!byTarget.has(handler)) byTarget.set(handler, resolve(referencesOn(handler), name));
    }
    this.catalog.checkUnused(issues.at('definitions'));
    const adapter = this.host.httpAdapter as AbstractHttpAdapter | null | undefined;
    if (adapter) found.push(...this.catalog.risks.sift(proxyRisks(this.catalog.made, adapter)));
    issues.throwIfAny(SUBJECT);
    return new Plan(used, byTarget, this.table.handlers);
  }
}
