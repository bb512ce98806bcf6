import { ByteWriter } from './byte-writer.js';
import { Payload } from './payload.js';
import type { Document, ItemKeys } from './patch-diff.js';
import { JsonText, type Span } from './json-text.js';

/** A result as a client that takes patches gets it, and as the base of that client's next patch. */
export class Revision implements Document {
  readonly text: JsonText;
  readonly data: Span;
  readonly #errors: Span | undefined;
  readonly #extensions: Span | undefined;
  #whole: WeakRef<Payload> | undefined;

  /** `earlier` saves work if it is much like this result. */
  constructor(
    result: Payload,
    readonly itemKeys: ItemKeys | undefined,
    earlier?: Revision,
  ) {
    result.keep().compact();
    this.text = new JsonText(result.json, earlier?.text);
    const members = this.text.membersOf(this.text.root);
    this.data = members.get('data') ?? { start: 1, end: 1, containersBefore: 0 };
    this.#errors = members.get('errors');
    this.#extensions = members.get('extensions');
  }

  /** The whole result with `revision: 1`. Most revisions are sent only as patches, so it lasts only while it is in use. */
  get whole(): Payload {
    const known = this.#whole?.deref();
    if (known) return known;
    const { bytes } = this.text;
    const ending = Buffer.from(bytes.length > 2 ? ',"revision":1}' : '"revision":1}');
    const whole = new Payload(Buffer.concat([bytes.subarray(0, -1), ending]));
    this.#whole = new WeakRef(whole);
    return whole;
  }

  /** Appliers refuse a revision whose `data` is null, so such a result is sent as it is and is no base. */
  get hasData(): boolean {
    return this.text.kindOf(this.data) === 'object';
  }

  /** The message that leads to this result. `operations` are what `diff` gave. */
  patch(operations: string, revision: number, errors = this.#textOf(this.#errors)): Payload {
    const extensions = this.#textOf(this.#extensions);
    const writer = ByteWriter.acquire();
    writer.ascii(errors ? `{"errors":${errors},"patch":[` : '{"patch":[');
    writer.ascii(operations);
    writer.ascii(
      extensions ? `],"extensions":${extensions},"revision":${revision}}` : `],"revision":${revision}}`,
    );
    return new Payload(writer);
  }

  #textOf(span: Span | undefined): string | undefined {
    return span && this.text.textOf(span);
  }
}
