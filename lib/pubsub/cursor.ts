import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { User } from '../auth/user.js';
import type { TopicHead } from '../broker/broker.js';

// Format 1 is `1.<offset>.<signature>.<joined>.<signature>`, with numbers in base 36. The first half is the stamp,
// the same for all who get an event. The second is the ticket, the same for all that one subscriber gets.
const VERSION = '1';
const SIGNATURE_LENGTH = 16;
const CURSOR = /^1\.([0-9a-z]{1,10})\.[\w-]{16}\.([0-9a-z]{1,10})\.[\w-]{16}$/;

/** Makes and checks the cursors of one topic in one epoch. */
export class CursorSigner {
  constructor(
    private readonly topic: string,
    private readonly head: Pick<TopicHead, 'epoch' | 'key'>,
  ) {}

  stamp(offset: number): string {
    return `${VERSION}.${offset.toString(36)}.${this.#sign('stamp', offset)}`;
  }

  /** `joined` is the offset at which the subscriber first joined. Nothing before it is ever replayed to them. */
  ticket(user: User | null, joined: number): string {
    return `.${joined.toString(36)}.${this.#sign('ticket', joined, user !== null, user?.id ?? null)}`;
  }

  /** Undefined unless the cursor is, to the letter, one that was made for this user. */
  read(cursor: string, user: User | null): { offset: number; joined: number } | undefined {
    const match = CURSOR.exec(cursor);
    if (!match) return undefined;
    const offset = parseInt(match[1], 36);
    const joined = parseInt(match[2], 36);
    const genuine = isSame(this.stamp(offset) + this.ticket(user, joined), cursor);
    return genuine && offset >= joined ? { offset, joined } : undefined;
  }

  #sign(...parts: unknown[]): string {
    return createHmac('sha256', this.head.key)
      .update(JSON.stringify([VERSION, this.topic, this.head.epoch, ...parts]))
      .digest('base64url')
      .slice(0, SIGNATURE_LENGTH);
  }
}

// Format 2, for several topics, is `2.<offset>-<offset>….<signature>`, in the order of the topics' names. Its
// offsets are signed together with the user, so it cannot be made to reach back before the subscriber joined.
const JOINT_CURSOR = /^2\.([0-9a-z]{1,10}(?:-[0-9a-z]{1,10}){1,99})\.[\w-]{22}$/;
const JOINT_SIGNATURE_LENGTH = 22;

/** Makes and checks one user's cursors for several topics, each in one epoch. */
export class JointCursorSigner {
  readonly #key: Buffer;
  readonly #count: number;

  constructor(
    topics: readonly string[],
    heads: readonly Pick<TopicHead, 'epoch' | 'key'>[],
    user: User | null,
  ) {
    const secrets = heads.map(({ epoch, key }, index) => [topics[index], epoch, key]);
    this.#key = createHash('sha256')
      .update(JSON.stringify(['2', secrets, user !== null, user?.id ?? null]))
      .digest();
    this.#count = topics.length;
  }

  write(offsets: readonly number[]): string {
    const body = `2.${offsets.map((offset) => offset.toString(36)).join('-')}`;
    const signature = createHmac('sha256', this.#key).update(body).digest('base64url');
    return `${body}.${signature.slice(0, JOINT_SIGNATURE_LENGTH)}`;
  }

  /** Undefined unless the cursor is, to the letter, one that was made for this user and these topics. */
  read(cursor: string): number[] | undefined {
    const offsets = JOINT_CURSOR.exec(cursor)?.[1]
      .split('-')
      .map((digits) => parseInt(digits, 36));
    return offsets?.length === this.#count && isSame(this.write(offsets), cursor) ? offsets : undefined;
  }
}

/** For a cursor that is known to be ASCII. */
function isSame(expected: string, cursor: string): boolean {
  return expected.length === cursor.length && timingSafeEqual(Buffer.from(expected), Buffer.from(cursor));
}
