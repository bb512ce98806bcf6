// On a live page, things move under the pointer. These two rules keep a click on what the user aimed at.

// The first click of a double click may move a card, and the second would then hit the next one.
addEventListener(
  'click',
  (event) => {
    if (event.detail < 2 || !event.target.closest('button, a')) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

/** The newest update of each source that is waiting, or undefined while no button is held down. */
let held;

/** Runs `update` now, or after the click that is under way. A button that moved while pressed would get no click. */
export function afterClick(source, update) {
  if (held) held.set(source, update);
  else update();
}

function release() {
  if (!held) return;
  // The browser sends the click after `pointerup`.
  setTimeout(() => {
    const updates = held;
    held = undefined;
    updates?.forEach((update) => update());
  });
}

addEventListener('pointerdown', (event) => {
  if (event.target.closest('button, a')) held ??= new Map();
});
for (const type of ['pointerup', 'pointercancel', 'contextmenu', 'blur']) addEventListener(type, release);
