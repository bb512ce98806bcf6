import { ByteWriter } from './byte-writer.js';
import { Payload } from './payload.js';
import type { Document, ItemKeys } from './patch-diff.js';
import { JsonText, type Span } from './json-text.js';

/** A result as a client that takes patches gets it, and as the base of that client's next patch. */
export class Revision implements Document {
  readonly text: JsonText;
  readonly data: Span;
  /** The whole result with `revision: 1`. It has the bytes that `text` reads. */
  readonly whole: Payload;
  readonly #errors: Span | undefined;
  readonly #extensions: Span | undefined;

  /** `earlier` saves work if it is much like this result. */
  constructor(
    { json }: Payload,
    readonly itemKeys: ItemKeys | undefined,
    earlier?: Revision,
  ) {
    const ending = json.length > 2 ? ',"revision":1}' : '"revision":1}';
    const bytes = Buffer.allocUnsafeSlow(json.length - 1 + ending.length);
    bytes.set(json);
    bytes.write(ending, json.length - 1, 'latin1');
    this.whole = new Payload(bytes);
    this.text = new JsonText(bytes, earlier?.text);
    const members = this.text.membersOf(this.text.root);
    this.data = members.get('data') ?? { start: 1, end: 1, containersBefore: 0 };
    this.#errors = members.get('errors');
    this.#extensions = members.get('extensions');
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
