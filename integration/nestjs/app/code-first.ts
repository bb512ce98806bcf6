import { ConflictException, Inject, Injectable, Scope, UseGuards } from '@nestjs/common';
import {
  Args,
  CONTEXT,
  Context,
  Directive,
  Field,
  Int,
  Mutation,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { PubSub as Emitter } from 'graphql-subscriptions';
import { createPubSub } from 'molinillo';
import type { NestContext } from 'molinillo/nestjs';
import { JwtGuard } from './auth.js';

/** What the tests reach into. */
@Injectable()
export class State {
  readonly pubsub = createPubSub({ history: { size: 100, ttl: 60_000 } });
  readonly emitter = new Emitter();
  executions = 0;
  onSlow?: (answer: (value: string) => void) => void;
}

@ObjectType()
class Note {
  @Field() to!: string;
  @Field() text!: string;
}

const mine = {
  filter(note: Note, _args: unknown, { req }: NestContext) {
    if (note.text === 'throw') throw new Error('A broken filter.');
    return Promise.resolve(note.to === req.user.name);
  },
  resolve: (note: Note, _args: unknown, { req }: NestContext) => ({
    ...note,
    text: `${note.text}, ${req.user.name}`,
  }),
};

@Resolver(() => Note)
export class NotesResolver {
  constructor(private readonly state: State) {}

  @Query(() => String)
  @UseGuards(JwtGuard)
  me(@Context('req') req: NestContext['req']) {
    return req.user.name;
  }

  @Query(() => String, { nullable: true })
  @Directive('@authorize(roles: ["admin"])')
  salary() {
    return '100';
  }

  @Query(() => String, { nullable: true })
  fromContext(@Args('path') path: string, @Context() context: NestContext) {
    return path.split('.').reduce((value, key) => value?.[key], context as NestContext['req']);
  }

  @Query(() => String, { nullable: true })
  conflict() {
    throw new ConflictException('Taken.');
  }

  @Query(() => String, { nullable: true })
  broken() {
    throw new Error('The password is hunter2.');
  }

  @Query(() => String)
  large(@Args('length', { type: () => Int }) length: number) {
    return 'x'.repeat(length);
  }

  @Query(() => String)
  slow() {
    return new Promise((resolve) => this.state.onSlow?.(resolve));
  }

  @Mutation(() => Boolean)
  logIn(@Context() { res, http }: NestContext) {
    res.cookie('session', 'ana');
    http!.setHeader('Set-Cookie', 'theme=dark');
    return true;
  }

  @Subscription(() => Note, mine)
  @UseGuards(JwtGuard)
  notes() {
    return this.state.pubsub.subscribe('notes', { filter: (note) => (note as Note).text !== 'spam' });
  }

  @Subscription(() => Note, mine)
  @UseGuards(JwtGuard)
  emitted() {
    return this.state.emitter.asyncIterableIterator('notes');
  }

  @Subscription(() => Note, { filter: (note) => note.to === 'all', resolve: (note) => note })
  @Directive('@shared')
  @UseGuards(JwtGuard)
  news() {
    return this.state.pubsub.subscribe('notes');
  }

  @Subscription(() => Note, { resolve: mine.resolve })
  @Directive('@shared')
  @UseGuards(JwtGuard)
  greetings() {
    return this.state.pubsub.subscribe('notes');
  }

  @ResolveField(() => String)
  reader(@Context('req') req: NestContext['req']) {
    return req.user.name;
  }

  @ResolveField(() => Boolean)
  @Directive('@perViewer')
  mentionsMe(@Parent() note: Note, @Context('req') req: NestContext['req']) {
    return note.text.includes(req.user.name);
  }

  @ResolveField(() => String)
  loud(@Parent() note: Note) {
    this.state.executions++;
    return note.text.toUpperCase();
  }
}

@Injectable({ scope: Scope.REQUEST })
export class Visit {
  calls = 0;

  constructor(@Inject(CONTEXT) readonly context: NestContext) {}
}

@Resolver()
export class VisitResolver {
  constructor(private readonly visit: Visit) {}

  @Query(() => String)
  visitor() {
    return `${this.visit.context.req.headers['x-name']} ${++this.visit.calls}`;
  }
}
