// The data of the live workloads. The server and the load both make it, so the load knows each result in advance.

/** An issue is about 140 bytes of JSON. */
export const makeIssue = (index) => ({
  id: String(index + 1),
  title: `Issue ${index + 1}: the export stops halfway through`,
  status: index % 3 === 0 ? 'CLOSED' : 'OPEN',
  assignee: `person-${index % 50}`,
  priority: index % 5,
  updatedAt: '2024-05-01',
});

export const makeIssues = (count) => Array.from({ length: count }, (_, index) => makeIssue(index));

/** An event is about 300 bytes of JSON. */
export const makeEvent = (sequence) => ({
  sequence,
  author: `person-${sequence % 50}`,
  sentAt: '2024-05-01T12:00:00.000Z',
  text: `Message ${sequence} `.padEnd(180, 'and so on '),
});

/** Users are numbers. Each event is unread for every second user. */
export const isUnread = (user, sequence) => (user + sequence) % 2 === 0;

/** Ids have one length, so that the ceiling can write each into the same bytes. */
export const operationId = (index) => String(index).padStart(8, '0');

/** The bytes of a `next` message before its payload. */
export const nextHead = (id) => `{"id":"${id}","type":"next","payload":`;
