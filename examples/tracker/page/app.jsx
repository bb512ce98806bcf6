import { useEffect, useState, useSyncExternalStore } from 'react';
import { Board, NoAccess } from './board.jsx';
import { withEdits } from './edits.js';
import { useLive } from './live.js';
import { send, useEdits } from './outbox.js';
import { Avatar, Composer, Dialog, Refusals } from './parts.jsx';
import { me, signIn, signOut } from './session.js';

const BOARDS = 'query Boards @live { boards { id name } }';
const CONNECTION_LABELS = { loading: 'Connecting…', live: 'Live', stale: 'Offline', denied: 'Refused' };

export function App() {
  return me ? <Tracker /> : <SignIn />;
}

function SignIn() {
  return (
    <main className="notice">
      <h1>Molinillo tracker</h1>
      <p>
        This demo has no passwords. Open a second tab under another name, and each sees what the other does.
      </p>
      <Composer draftKey="name" label="Your name" action="Sign in" maxLength={40} onSubmit={signIn} />
    </main>
  );
}

function Tracker() {
  const { value: boards, state } = useLive(BOARDS);
  const edits = useEdits();
  const hash = useSyncExternalStore(onHashChange, () => location.hash);
  const [isAdding, setIsAdding] = useState(false);

  const listed = withEdits(boards ?? [], edits, 'boards');
  const isCurrent = ({ id }) => hashOf(id) === hash;
  const current = boards?.find(isCurrent);
  const waiting = edits.filter((edit) => edit.state === 'waiting');
  const isLoading = !boards || listed.some(isCurrent) || waiting.some(({ kind }) => kind === 'signIn');

  useEffect(() => send('signIn'), []);
  useEffect(() => {
    if (!hash && listed.length > 0) location.replace(hashOf(listed[0].id));
  });

  function addBoard(name) {
    const id = crypto.randomUUID();
    send('addBoard', { id, name });
    setIsAdding(false);
    location.assign(hashOf(id));
  }

  return (
    <>
      <header className="top">
        <strong className="brand">Tracker</strong>
        <nav aria-label="Boards">
          {listed.map((board) => (
            <a key={board.id} href={hashOf(board.id)} aria-current={isCurrent(board) ? 'page' : undefined}>
              {board.name}
            </a>
          ))}
          <button onClick={() => setIsAdding(true)}>+ New board</button>
        </nav>
        <span role="status" className={`connection ${state}`}>
          {CONNECTION_LABELS[state]}
          {state === 'stale' && waiting.length > 0 && ` · ${waiting.length} to send`}
        </span>
        <Avatar name={me} label={`Signed in as ${me}`} />
        <button onClick={signOut}>Sign out</button>
      </header>

      {current && <Board key={current.id} id={current.id} />}
      {!current && (isLoading ? <p className="notice">Waiting for the server…</p> : <NoAccess />)}

      <aside className="refusals">
        <Refusals />
      </aside>
      {isAdding && (
        <Dialog label="New board" onClose={() => setIsAdding(false)}>
          <Composer draftKey="board" label="Board name" action="Create" maxLength={40} onSubmit={addBoard} />
        </Dialog>
      )}
    </>
  );
}

function hashOf(id) {
  return `#${encodeURIComponent(id)}`;
}

function onHashChange(listener) {
  addEventListener('hashchange', listener);
  return () => removeEventListener('hashchange', listener);
}
