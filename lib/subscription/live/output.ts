import { createHash } from 'node:crypto';
import { diffValues, isSafePointer, type ItemKeys } from '../../../protocol/patch-diff.js';
import type { Revision } from '../../../protocol/patch-messages.js';
import type { Payload } from '../../../protocol/payload.js';
import { HOLE_MARK } from '../../execution/holes.js';
import { pointerTo, Template } from '../per-viewer/template.js';
import type { ViewerValues } from '../per-viewer/viewer-values.js';
import type { Base, Revisions } from './revisions.js';

const MARKS = new RegExp(`${String.fromCharCode(HOLE_MARK)}(\\d+)`, 'g');
const digests = new WeakMap<Payload, string>();

/** A template with one member's values. Its patch is the template's, which all members share, with those put in. */
interface Filling {
  readonly template: Template;
  readonly values: ViewerValues;
  readonly errors: string | undefined;
}

/** What one client has been sent of a live result. It turns the next result into a message, whole or as a patch. */
export class LiveOutput {
  /** The next result is sent even if it equals the last. */
  mustSend = true;
  #digest: string | undefined;
  /** The member's errors that went with the last template. */
  #errors: string | undefined;
  #base: Base | undefined;
  #revision = 0;

  /** `revisions` is undefined for a client that takes whole results. */
  constructor(private readonly revisions: Revisions | undefined) {}

  /**
   * Takes over `result`. Gives undefined if the client has it already; what this gives must be sent. For a client that
   * takes patches, `result` may be a template, whose holes are in `values`.
   */
  messageFor(
    result: Payload,
    values: ViewerValues | undefined,
    itemKeys: () => ItemKeys | undefined,
  ): Payload | undefined {
    const digest = digestOf(result);
    const template = Template.of(result);
    const filling = template && values && { template, values, errors: values.errorsFor(template) };
    const hasNewValues =
      filling !== undefined && (Boolean(filling.values.unsent?.size) || filling.errors !== this.#errors);
    let message: Payload | undefined;
    if (this.mustSend || result.isFinal || hasNewValues || digest !== this.#digest)
      message = this.revisions ? this.#revise(this.revisions, result, filling, itemKeys) : result;
    this.#digest = digest;
    this.#errors = filling?.errors;
    this.mustSend = false;
    values?.unsent?.clear();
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
    result: Payload,
    filling: Filling | undefined,
    itemKeys: () => ItemKeys | undefined,
  ): Payload {
    const { base, revision } = revisions.hold(digestOf(result), result, itemKeys, this.#base);
    const shared = this.#base && revisions.operationsBetween(this.#base, base);
    const operations = shared !== undefined && filling ? withValues(shared, filling) : shared;
    this.reset();
    this.#base = base;
    if (!revision.hasData)
      return filling ? filling.template.fill(filling.values.values, filling.errors) : result;

    const patch =
      operations === undefined ? undefined : revision.patch(operations, this.#revision + 1, filling?.errors);
    // Filling its holes cannot halve a template, so a short patch needs no comparison with the whole result.
    const isSurelyShorter = patch !== undefined && patch.json.length < result.json.length / 2;
    const whole = isSurelyShorter ? undefined : wholeOf(revision, filling);
    if (whole && (patch === undefined || whole.json.length <= patch.json.length)) {
      patch?.release();
      this.#revision = 1;
      return whole;
    }
    whole?.release();
    this.#revision++;
    return patch as Payload;
  }
}

function wholeOf(revision: Revision, filling: Filling | undefined): Payload {
  return filling
    ? filling.template.fill(filling.values.values, filling.errors, ',"revision":1}')
    : revision.whole;
}

/** Fills the holes in the template's operations, and adds those for the values that changed in holes that stayed. */
function withValues(shared: string, { template, values }: Filling): string | undefined {
  const written = new Set<number>();
  const filled = shared.replace(MARKS, (_, slot: string) => {
    written.add(Number(slot));
    return values.values[Number(slot)];
  });
  const operations = filled === '' ? [] : [filled];
  for (const [slot, before] of values.unsent ?? []) {
    const hole = template.holeAt(slot);
    if (hole === undefined || written.has(slot) || template.positionOf(slot) === undefined) continue;
    const pointer = pointerTo(hole);
    if (!isSafePointer(pointer)) return undefined;
    operations.push(diffValues(pointer, before, values.values[slot]));
  }
  return operations.filter((text) => text !== '').join();
}

function digestOf(payload: Payload): string {
  const digest = digests.get(payload) ?? createHash('sha256').update(payload.json).digest('base64');
  digests.set(payload, digest);
  return digest;
}
