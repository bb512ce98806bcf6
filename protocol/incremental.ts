import type { ByteWriter } from './byte-writer.js';
import { writeJson } from './json-value.js';

export type PathKeys = readonly (string | number)[];
/** As the client is to see them: plain JSON. */
export type Errors = readonly unknown[];

/** A deferred fragment on one object, or one streamed list. */
export interface Subject {
  readonly id: number;
  readonly path: PathKeys;
  readonly label: string | undefined;
}

/** Fields of a fragment. `subPath` leads from its object to theirs. */
export interface DataEntry {
  readonly kind: 'data';
  readonly subject: Subject;
  readonly subPath: PathKeys;
  readonly json: Uint8Array;
  errors: Errors | undefined;
}

/** Items of a list, from `index` on. */
export interface ItemsEntry {
  readonly kind: 'items';
  readonly subject: Subject;
  readonly index: number;
  readonly items: Uint8Array[];
  errors: Errors | undefined;
}

/** Nothing more will come for the subject. With errors, it has failed. */
export interface Ending {
  readonly of: 'data' | 'items';
  readonly subject: Subject;
  errors: Errors | undefined;
}

/** What has happened since the payload before. */
export interface Update {
  readonly announced: Subject[];
  readonly entries: (DataEntry | ItemsEntry)[];
  readonly endings: Ending[];
}

/** How the payloads of an operation with `@defer` or `@stream` are written. */
export interface IncrementalFormat {
  readonly version: 'v0.1' | 'v0.2';
  /** Each fragment carries all of its fields, even those that another part has too. */
  readonly repeatsFields: boolean;
  /** Ends the first payload, whose `data` has just been written. */
  endFirst(writer: ByteWriter, announced: readonly Subject[]): void;
  /** Whether the client would learn anything from it. */
  tells(update: Update): boolean;
  writeUpdate(writer: ByteWriter, update: Update, hasNext: boolean): void;
  /** The last payload of an operation that is cut short while the client waits for `open`. */
  writeAbort(writer: ByteWriter, open: readonly Subject[], errors: Errors): void;
}

/** Writes `,"name":value`, unless the value is undefined. */
export function writeMember(writer: ByteWriter, name: string, value: unknown): void {
  if (value === undefined) return;
  writer.ascii(`,"${name}":`);
  writeJson(writer, value);
}

/** Writes `,"name":[…]`, unless there are no items. */
export function writeList<T>(
  writer: ByteWriter,
  name: string,
  items: readonly T[],
  write: (writer: ByteWriter, item: T) => void,
): void {
  if (items.length === 0) return;
  writer.ascii(`,"${name}":`);
  writeArray(writer, items, write);
}

/** Writes `"data":{…}` or `"items":[…]`. */
export function writeContent(writer: ByteWriter, entry: DataEntry | ItemsEntry): void {
  writer.ascii(`"${entry.kind}":`);
  if (entry.kind === 'data') writer.raw(entry.json);
  else writeArray(writer, entry.items, (_, json) => writer.raw(json));
}

function writeArray<T>(
  writer: ByteWriter,
  items: readonly T[],
  write: (writer: ByteWriter, item: T) => void,
): void {
  writer.byte(0x5b);
  items.forEach((item, index) => {
    if (index > 0) writer.byte(0x2c);
    write(writer, item);
  });
  writer.byte(0x5d);
}
