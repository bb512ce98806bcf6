import type { GraphQLError } from 'graphql';
import type { Limits } from '../api/limits.js';
import { currentContext, detached } from '../support/detached.js';
import { codedError } from '../support/error-codes.js';

type BudgetLimits = Required<Pick<Limits, 'maxResultBytes' | 'maxExecutionBytes'>>;

/** Refusing goes on until this share of the limit is in use, so that not every further charge sorts all accounts. */
const LOW_WATER = 0.9;

/** The memory that all of a server's running operations hold. Past the limit, the largest operations are refused. */
export class Budget {
  /** The accounts that hold any bytes. */
  readonly accounts = new Set<Account>();
  bytes = 0;

  constructor(readonly limits: BudgetLimits) {}

  /** Refusing an operation runs its code, so this is called only where a resolver could be called too. */
  enforce(): void {
    const limit = this.limits.maxExecutionBytes;
    if (this.bytes <= limit) return;
    for (const account of [...this.accounts].sort((a, b) => b.bytes - a.bytes)) {
      if (this.bytes <= limit * LOW_WATER) break;
      account.refuse(refusal(`Operations hold more than limits.maxExecutionBytes (${limit}) allows.`));
    }
  }

  resultTooLarge(): GraphQLError {
    const limit = this.limits.maxResultBytes;
    return refusal(`The result is larger than limits.maxResultBytes (${limit}) allows.`);
  }
}

/** One operation's share of the budget. */
export class Account {
  bytes = 0;
  /** Why the operation must stop, once it has been refused. */
  refusal: GraphQLError | undefined;
  #closed = false;
  /** The operation that causes a refusal may be another user's, whose stores must not reach `onRefused`. */
  readonly #context = currentContext();

  constructor(
    readonly budget: Budget,
    private readonly onRefused: (error: GraphQLError) => void,
  ) {}

  /** Negative bytes give memory back. A charge refuses nobody until `Budget.enforce` is called. */
  charge(bytes: number): void {
    if (this.#closed) return;
    const { budget } = this;
    if (this.bytes === 0) budget.accounts.add(this);
    this.bytes += bytes;
    budget.bytes += bytes;
    if (this.bytes === 0) budget.accounts.delete(this);
  }

  /** Gives everything back, and ignores later charges. */
  close(): void {
    this.charge(-this.bytes);
    this.#closed = true;
  }

  refuse(error: GraphQLError): void {
    if (this.#closed) return;
    this.close();
    this.refusal = error;
    detached(() => this.onRefused(error), this.#context);
  }
}

function refusal(message: string): GraphQLError {
  // A captured stack would keep alive the work of whichever operation was running.
  return Object.assign(codedError('LIMIT_EXCEEDED', message), { stack: message });
}
