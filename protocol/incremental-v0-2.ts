import type { ByteWriter } from './byte-writer.js';
import {
  type DataEntry,
  type Ending,
  type IncrementalFormat,
  type ItemsEntry,
  type Subject,
  writeContent,
  writeList,
  writeMember,
} from './incremental.js';

/** `incrementalSpec=v0.2`: fragments and lists are announced under ids, and each field is sent once. */
export const INCREMENTAL_V0_2: IncrementalFormat = {
  version: 'v0.2',
  repeatsFields: false,
  endFirst(writer, announced) {
    writeList(writer, 'pending', announced, writePending);
    writer.ascii(',"hasNext":true}');
  },
  tells: ({ entries, endings }) => entries.length > 0 || endings.length > 0,
  writeUpdate(writer, { announced, entries, endings }, hasNext) {
    writer.ascii(`{"hasNext":${hasNext}`);
    writeList(writer, 'pending', announced, writePending);
    writeList(writer, 'incremental', entries, writeEntry);
    writeList(writer, 'completed', endings, writeCompleted);
    writer.byte(0x7d);
  },
  writeAbort(writer, open, errors) {
    writer.ascii('{"hasNext":false');
    writeList(writer, 'completed', open, (_, subject) => writeCompleted(writer, { subject, errors }));
    writer.byte(0x7d);
  },
};

function writePending(writer: ByteWriter, { id, path, label }: Subject): void {
  writer.ascii(`{"id":"${id}"`);
  writeMember(writer, 'path', path);
  writeMember(writer, 'label', label);
  writer.byte(0x7d);
}

function writeEntry(writer: ByteWriter, entry: DataEntry | ItemsEntry): void {
  writer.ascii(`{"id":"${entry.subject.id}",`);
  writeContent(writer, entry);
  writeMember(writer, 'errors', entry.errors);
  if (entry.kind === 'data' && entry.subPath.length > 0) writeMember(writer, 'subPath', entry.subPath);
  writer.byte(0x7d);
}

function writeCompleted(writer: ByteWriter, { subject, errors }: Omit<Ending, 'of'>): void {
  writer.ascii(`{"id":"${subject.id}"`);
  writeMember(writer, 'errors', errors);
  writer.byte(0x7d);
}
