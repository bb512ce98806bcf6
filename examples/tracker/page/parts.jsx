// Small components that several screens use.
import { useEffect, useRef, useState } from 'react';
import { forget, useEdits } from './outbox.js';

export const STATUSES = [
  { status: 'TODO', label: 'To do' },
  { status: 'DOING', label: 'Doing' },
  { status: 'DONE', label: 'Done' },
];

const ICONS = {
  back: 'M15 6l-6 6 6 6',
  forward: 'M9 6l6 6-6 6',
  close: 'M6 6l12 12M18 6L6 18',
  star: 'M12 3.5l2.6 5.5 5.9.8-4.3 4.1 1.1 5.9-5.3-2.9-5.3 2.9 1.1-5.9-4.3-4.1 5.9-.8z',
};

export function IconButton({ icon, label, ...props }) {
  return (
    <button type="button" className={`icon ${icon}`} aria-label={label} title={label} {...props}>
      <svg viewBox="0 0 24 24" aria-hidden="true">
        <path d={ICONS[icon]} />
      </svg>
    </button>
  );
}

export function Avatar({ name, label = name }) {
  const letters = [...name];
  const hue = letters.reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) % 360, 0);
  return (
    <span className="avatar" role="img" aria-label={label} title={label} style={{ '--hue': hue }}>
      {letters[0].toUpperCase()}
    </span>
  );
}

/** Marks a thing that an edit without an answer has changed. */
export function Unsaved({ id }) {
  const isWaiting = useEdits().some(
    ({ state, args }) => state === 'waiting' && (args.id ?? args.name) === id,
  );
  return isWaiting && <span className="unsaved">Not saved yet</span>;
}

/** Shows the edits that the server has refused, with their text, so that it can be copied. */
export function Refusals() {
  const refused = useEdits().filter(({ state }) => state === 'refused');
  return refused.map((edit) => {
    const { title, description, text, name } = edit.args;
    const typed = title ?? description ?? text ?? name;
    return (
      <div key={edit.id} className="refusal" role="alert">
        <div>
          <strong>Not saved.</strong> {edit.reason}
          {typed && <blockquote>{typed}</blockquote>}
        </div>
        <IconButton icon="close" label="Dismiss" onClick={() => forget(edit)} />
      </div>
    );
  });
}

/** A form of one field. What has been typed is kept under `draftKey`, over a reload too. */
export function Composer({ draftKey, label, action, maxLength, onSubmit, as: Field = 'input' }) {
  const key = `draft/${draftKey}`;
  const [text, setText] = useState(() => sessionStorage.getItem(key) ?? '');

  function change(value) {
    setText(value);
    if (value) sessionStorage.setItem(key, value);
    else sessionStorage.removeItem(key);
  }

  function submit(event) {
    event.preventDefault();
    if (text.trim() === '') return;
    change('');
    onSubmit(text.trim());
  }

  return (
    <form className="composer" onSubmit={submit}>
      <Field
        aria-label={label}
        placeholder={label}
        value={text}
        maxLength={maxLength}
        autoComplete="off"
        onChange={(event) => change(event.target.value)}
      />
      <button className="primary">{action}</button>
    </form>
  );
}

export function Dialog({ label, heading = label, onClose, children }) {
  const dialog = useRef();
  useEffect(() => dialog.current.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={label} closedby="any" onClose={onClose}>
      <header>
        <h2>{heading}</h2>
        <IconButton icon="close" label="Close" onClick={() => dialog.current.close()} />
      </header>
      <div className="content">
        <Refusals />
        {children}
      </div>
    </dialog>
  );
}
