import type { HttpChannel } from './port.js';
import type { Counters } from '../pipeline/pipeline.js';
import type { Backlog, Backlogs } from '../support/backlogs.js';

export interface BacklogTools {
  readonly backlogs: Backlogs;
  readonly counters: Pick<Counters, 'slowConsumers'>;
}

/** What an engine holds of a response that its client has yet to read. The bytes count as that client's backlog. */
export class UnsentBody implements Backlog {
  readonly bytes: number;
  readonly isPressing = true;
  idleTicks = 0;

  constructor(
    private readonly channel: HttpChannel,
    private readonly backlogs: Backlogs,
    private readonly counters: BacklogTools['counters'],
  ) {
    this.bytes = channel.unsent;
    backlogs.charge(this.bytes);
    backlogs.watch(this);
  }

  onProgress(): void {
    this.idleTicks = 0;
  }

  onDrain(): void {}

  overflow(): void {
    this.counters.slowConsumers++;
    this.channel.destroy();
  }

  /** Releases the charge. Must be called exactly once. */
  stop(): void {
    this.backlogs.charge(-this.bytes);
    this.backlogs.forget(this);
  }
}
