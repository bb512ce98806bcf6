import { UseGuards } from '@nestjs/common';
import { Args, Context, Query, Resolver, Subscription } from '@nestjs/graphql';
import { JwtGuard } from './auth.js';
import { State } from './code-first.js';

@Resolver()
export class SdlResolver {
  constructor(private readonly state: State) {}

  @Query()
  @UseGuards(JwtGuard)
  me(@Context('req') req: { user: { name: string } }) {
    return req.user.name;
  }

  @Query()
  salary() {
    return '100';
  }

  @Query()
  read(@Args('file') file: File) {
    return file.text();
  }

  @Subscription('said', { filter: (note, { to }) => note.to === to, resolve: (note) => note.text })
  notes() {
    return this.state.pubsub.subscribe('notes');
  }
}
