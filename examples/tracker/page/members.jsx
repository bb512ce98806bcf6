import { send } from './outbox.js';
import { Avatar, Composer, Dialog, Unsaved } from './parts.jsx';
import { me } from './session.js';

export function MembersDialog({ board, members, onClose }) {
  const add = (name) => send('addMember', { board, name });
  const remove = (name) => send('removeMember', { board, name });

  return (
    <Dialog label="Members" onClose={onClose}>
      <ul className="members">
        {members.map((name) => (
          <li key={name}>
            <Avatar name={name} />
            <span className="name">
              {name} <Unsaved id={name} />
            </span>
            {name === me ? (
              <small>You</small>
            ) : (
              <button className="danger" aria-label={`Remove ${name}`} onClick={() => remove(name)}>
                Remove
              </button>
            )}
          </li>
        ))}
      </ul>
      <Composer draftKey="member" label="Their name" action="Add member" maxLength={40} onSubmit={add} />
    </Dialog>
  );
}
