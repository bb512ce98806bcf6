import { useEffect, useState } from 'react';
import { flushSync } from 'react-dom';
import { withEdits } from './edits.js';
import { IssueDialog } from './issue.jsx';
import { useLive } from './live.js';
import { MembersDialog } from './members.jsx';
import { send, useEdits } from './outbox.js';
import { Avatar, Composer, IconButton, STATUSES, Unsaved } from './parts.jsx';
import { client, me } from './session.js';

const BOARD = /* GraphQL */ `
  query Board($board: ID!) @live {
    board(board: $board) {
      name
      members
      issues {
        id
        number
        title
        description
        status
        commentCount
        starred
      }
    }
  }
`;
const VIEWERS = 'subscription Viewers($board: ID!) { viewers(board: $board) { name issue } }';
const VIEW = 'mutation View($board: ID!, $issue: ID) { view(board: $board, issue: $issue) }';
const DRAG_TYPE = 'application/x-tracker-issue';

export function Board({ id }) {
  const { value, state } = useLive(BOARD, { board: id });
  const edits = useEdits();
  const [openId, setOpenId] = useState(null);
  const [showsMembers, setShowsMembers] = useState(false);
  const viewers = useViewers(id, openId);

  if (state === 'denied' || value === null) return <NoAccess />;
  if (!value) return <p className="notice">Waiting for the server…</p>;

  const { name, members, issues } = withEdits(value, edits, 'board', { board: id });
  const openIssue = issues.find((issue) => issue.id === openId);
  const addIssue = (title) => send('addIssue', { board: id, id: crypto.randomUUID(), title });

  return (
    <main className={`board ${state}`}>
      <header>
        <h1>{name}</h1>
        <div className="viewers">
          {viewers.map(({ name }) => (
            <Avatar key={name} name={name} label={`${name} is here`} />
          ))}
        </div>
        <button onClick={() => setShowsMembers(true)}>Members ({members.length})</button>
        <Composer draftKey={id} label="New issue" action="Add" maxLength={120} onSubmit={addIssue} />
      </header>

      <div className="columns">
        {STATUSES.map(({ status, label }) => {
          const cards = issues.filter((issue) => issue.status === status);
          return (
            <section key={status} aria-label={label} className={status} {...dropTarget(id, status)}>
              <h2>
                {label} <small>{cards.length}</small>
              </h2>
              <ul>
                {cards.map((issue) => (
                  <Card key={issue.id} board={id} issue={issue} viewers={viewers} onOpen={setOpenId} />
                ))}
              </ul>
            </section>
          );
        })}
      </div>

      {openIssue && <IssueDialog board={id} issue={openIssue} onClose={() => setOpenId(null)} />}
      {showsMembers && <MembersDialog board={id} members={members} onClose={() => setShowsMembers(false)} />}
    </main>
  );
}

export function NoAccess() {
  return (
    <main className="notice">
      <h1>You are not a member of this board</h1>
      <p>It opens here when one of its members adds you.</p>
    </main>
  );
}

/** Gives who is on the board, and tells them which issue is open here, again after each reconnect. */
function useViewers(board, issue) {
  const { value, state } = useLive(VIEWERS, { board });
  useEffect(() => {
    if (state !== 'live') return;
    const ignore = () => {};
    client.subscribe(
      { query: VIEW, variables: { board, issue } },
      { next: ignore, error: ignore, complete: ignore },
    );
  }, [board, issue, state]);
  return state === 'live' ? value : [];
}

function Card({ board, issue, viewers, onOpen }) {
  const { id, number, title, commentCount, starred } = issue;
  const column = STATUSES.findIndex(({ status }) => status === issue.status);
  const readers = viewers.filter((viewer) => viewer.issue === id && viewer.name !== me);

  function moveButton(icon, target) {
    if (!target) return null;
    function move(event) {
      flushSync(() => send('editIssue', { board, id, status: target.status }));
      // The card is a new element in its new column, and the keyboard follows it there.
      const card = document.getElementById(`issue-${id}`);
      const button = card.querySelector(`.${icon}`) ?? card.querySelector('.title');
      button.focus({ preventScroll: event.detail > 0 });
    }
    return <IconButton icon={icon} label={`Move ${title} to ${target.label}`} onClick={move} />;
  }

  return (
    <li
      id={`issue-${id}`}
      className="card"
      draggable
      onDragStart={(event) => event.dataTransfer.setData(DRAG_TYPE, id)}
    >
      <button className="title" onClick={() => onOpen(id)}>
        {title}
      </button>
      <IconButton
        icon="star"
        label={`Star ${title}`}
        aria-pressed={starred}
        onClick={() => send('star', { board, id, starred: !starred })}
      />
      <footer>
        <div>
          {number && <span>#{number}</span>}
          {commentCount > 0 && <span>{commentCount === 1 ? '1 comment' : `${commentCount} comments`}</span>}
          {readers.map(({ name }) => (
            <Avatar key={name} name={name} label={`${name} has this open`} />
          ))}
          <Unsaved id={id} />
        </div>
        {moveButton('back', STATUSES[column - 1])}
        {moveButton('forward', STATUSES[column + 1])}
      </footer>
    </li>
  );
}

function dropTarget(board, status) {
  return {
    onDragOver(event) {
      if (event.dataTransfer.types.includes(DRAG_TYPE)) event.preventDefault();
    },
    onDrop(event) {
      const id = event.dataTransfer.getData(DRAG_TYPE);
      if (id) send('editIssue', { board, id, status });
    },
  };
}
