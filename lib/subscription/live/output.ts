import { createHash } from 'node:crypto';
import type { ItemKeys } from '../../../protocol/patch/diff.js';
import type { Payload } from '../../../protocol/payload.js';
import type { Base, Revisions } from './revisions.js';

const digests = new WeakMap<Payload, string>();

/** What one client has been sent of a live result. It turns the next result into a message, whole or as a patch. */
export class LiveOutput {
  /** The next result is sent even if it equals the last. */
  mustSend = true;
  #digest: string | undefined;
  #base: Base | undefined;
  #revision = 0;

  /** `revisions` is undefined for a client that takes whole results. */
  constructor(private readonly revisions: Revisions | undefined) {}

  /** Takes over `result`. Gives undefined if the client has it already. What this gives must be sent. */
  messageFor(result: Payload, itemKeys: () => ItemKeys | undefined): Payload | undefined {
    const digest = digestOf(result);
    let message: Payload | undefined;
    if (digest !== this.#digest || this.mustSend)
      message = this.revisions ? this.#revise(this.revisions, digest, result, itemKeys) : result;
    this.#digest = digest;
    this.mustSend = false;
    if (message !== result) result.release();
    return message;
  }

  /** The client does not have what it was last sent, or has left. */
  reset(): void {
    this.mustSend = true;
    if (this.#base) this.revisions?.release(this.#base);
    this.#base = undefined;
  }

  #revise(
    revisions: Revisions,
    digest: string,
    result: Payload,
    itemKeys: () => ItemKeys | undefined,
  ): Payload {
    const { base, revision } = revisions.hold(digest, result, itemKeys);
    const operations = this.#base && revisions.operationsBetween(this.#base, base);
    this.reset();
    this.#base = base;
    if (!revision.hasData) return result;
    const patch = operations === undefined ? undefined : revision.patch(operations, this.#revision + 1);
    if (patch && patch.json.length < revision.whole.json.length) {
      this.#revision++;
      return patch;
    }
    patch?.release();
    this.#revision = 1;
    return revision.whole;
  }
}

function digestOf(payload: Payload): string {
  const digest = digests.get(payload) ?? createHash('sha256').update(payload.json).digest('base64');
  digests.set(payload, digest);
  return digest;
}
