import type { ByteWriter } from './byte-writer.js';
import {
  type DataEntry,
  type Ending,
  type IncrementalFormat,
  type ItemsEntry,
  writeContent,
  writeList,
  writeMember,
} from './incremental.js';

/** `deferSpec=20220824`: each entry says by its path where it belongs, and nothing is announced. */
export const INCREMENTAL_V0_1: IncrementalFormat = {
  version: 'v0.1',
  repeatsFields: true,
  endFirst(writer) {
    writer.ascii(',"hasNext":true}');
  },
  tells: ({ entries, endings }) => entries.length > 0 || endings.some(hasFailed),
  writeUpdate(writer, { entries, endings }, hasNext) {
    writer.ascii(`{"hasNext":${hasNext}`);
    writeList(writer, 'incremental', [...entries, ...endings.filter(hasFailed)], writeEntry);
    writer.byte(0x7d);
  },
  // Apollo Kotlin and iOS read errors only in an entry, and iOS only in one that has a fragment's label.
  // The entry has no `data: null`, which would make other clients null an object that they have in part.
  writeAbort(writer, open, errors) {
    const labelled = open.find(({ label }) => label !== undefined);
    const place = labelled ? { path: labelled.path, label: labelled.label } : { data: {}, path: [] };
    writer.ascii('{"hasNext":false');
    writeMember(writer, 'errors', errors);
    writeMember(writer, 'incremental', [{ ...place, errors }]);
    writer.byte(0x7d);
  },
};

function hasFailed({ errors }: Ending): boolean {
  return errors !== undefined;
}

function writeEntry(writer: ByteWriter, entry: DataEntry | ItemsEntry | Ending): void {
  const { path, label } = entry.subject;
  writer.byte(0x7b);
  if ('of' in entry) writer.ascii(`"${entry.of}":null`);
  else writeContent(writer, entry);
  writeMember(writer, 'path', 'index' in entry ? [...path, entry.index] : path);
  writeMember(writer, 'errors', entry.errors);
  writeMember(writer, 'label', label);
  writer.byte(0x7d);
}
