import { useEffect, useEffectEvent, useState } from 'react';
import { withEdits } from './edits.js';
import { useLive } from './live.js';
import { send, useEdits } from './outbox.js';
import { Avatar, Composer, Dialog, STATUSES, Unsaved } from './parts.jsx';

const COMMENTS = /* GraphQL */ `
  query Comments($board: ID!, $issue: ID!) @live {
    comments(board: $board, issue: $issue) {
      id
      author
      text
      createdAt
    }
  }
`;
const dates = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

export function IssueDialog({ board, issue, onClose }) {
  const { id, number, title, description } = issue;
  const change = (fields) => send('editIssue', { board, id, ...fields });

  function deleteIssue() {
    if (!confirm(`Delete “${title}” and its comments?`)) return;
    send('deleteIssue', { board, id });
    onClose();
  }

  const heading = (
    <>
      {number ? `Issue #${number}` : 'New issue'} <Unsaved id={id} />
    </>
  );
  return (
    <Dialog label="Issue" heading={heading} onClose={onClose}>
      <LiveField label="Title" isTitle value={title} maxLength={120} onSave={(title) => change({ title })} />
      <div className="actions">
        <div role="group" aria-label="Status" className="segments">
          {STATUSES.map(({ status, label }) => (
            <button key={status} aria-pressed={status === issue.status} onClick={() => change({ status })}>
              {label}
            </button>
          ))}
        </div>
        <button className="danger" onClick={deleteIssue}>
          Delete
        </button>
      </div>
      <LiveField
        label="Description"
        value={description}
        maxLength={4000}
        onSave={(description) => change({ description })}
      />
      <Comments board={board} issue={id} />
    </Dialog>
  );
}

/** Follows the live value until the user types. The typing is saved when the field, the dialog or the page is left. */
function LiveField({ label, isTitle, value, maxLength, onSave }) {
  const [typed, setTyped] = useState(null);

  function save() {
    if (typed === null) return;
    setTyped(null);
    if (typed !== value) onSave(typed);
  }

  const saveLatest = useEffectEvent(save);
  useEffect(() => {
    const onLeave = () => saveLatest();
    addEventListener('pagehide', onLeave);
    return () => {
      removeEventListener('pagehide', onLeave);
      onLeave();
    };
  }, []);

  function saveOnEnter(event) {
    if (event.key !== 'Enter' || event.nativeEvent.isComposing) return;
    event.preventDefault();
    save();
  }

  return (
    <textarea
      className={isTitle ? 'headline' : undefined}
      aria-label={label}
      placeholder={label}
      value={typed ?? value}
      maxLength={maxLength}
      onChange={(event) => setTyped(event.target.value)}
      onKeyDown={isTitle ? saveOnEnter : undefined}
      onBlur={save}
    />
  );
}

function Comments({ board, issue }) {
  const { value, state } = useLive(COMMENTS, { board, issue });
  const comments = withEdits(value ?? [], useEdits(), 'comments', { issue });
  const addComment = (text) => send('addComment', { board, issue, id: crypto.randomUUID(), text });

  return (
    <section className="comments" aria-label="Comments">
      <h3>Comments {state !== 'live' && <small>Waiting for the server…</small>}</h3>
      <ul>
        {comments.map(({ id, author, text, createdAt }) => (
          <li key={id}>
            <Avatar name={author} />
            <div>
              <strong>{author}</strong> {createdAt && <small>{dates.format(new Date(createdAt))}</small>}
              <Unsaved id={id} />
              <p>{text}</p>
            </div>
          </li>
        ))}
      </ul>
      <Composer
        as="textarea"
        draftKey={issue}
        label="Write a comment"
        action="Comment"
        maxLength={2000}
        onSubmit={addComment}
      />
    </section>
  );
}
