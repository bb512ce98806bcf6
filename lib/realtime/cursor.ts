import { createHmac, timingSafeEqual } from 'node:crypto';
import type { User } from '../auth/user.js';
import type { TopicHead } from './broker.js';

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
    const expected = Buffer.from(this.stamp(offset) + this.ticket(user, joined));
    const genuine = expected.length === cursor.length && timingSafeEqual(expected, Buffer.from(cursor));
    return genuine && offset >= joined ? { offset, joined } : undefined;
  }

  #sign(...parts: unknown[]): string {
    return createHmac('sha256', this.head.key)
      .update(JSON.stringify([VERSION, this.topic, this.head.epoch, ...parts]))
      .digest('base64url')
      .slice(0, SIGNATURE_LENGTH);
  }
}
