// Runs in the browser. Each result is the whole board, so there is nothing to merge, and nothing to miss while offline.
import { createClient } from 'molinillo/client';

const CARDS = 'subscription { cards { id title stage } }';
const ADD = 'mutation ($title: String!) { add(title: $title) { id } }';
const MOVE = 'mutation ($id: ID!, $to: Stage!) { move(id: $id, to: $to) { id } }';
const REMOVE = 'mutation ($id: ID!) { remove(id: $id) { id } }';

const $ = (selector, parent = document) => parent.querySelector(selector);

const columns = [...document.querySelectorAll('[data-stage]')];
/** Set while offline on purpose: a promise that holds the retry back, and its `resolve`. */
let outage;

const client = createClient({
  url: `${location.origin.replace('http', 'ws')}/graphql`,
  retryWait: () => outage?.promise ?? new Promise((resolve) => setTimeout(resolve, 1000)),
  onLive: () => showStatus('Live'),
  on: { closed: () => showStatus(outage ? 'Offline' : 'Reconnecting…') },
});

client.subscribe(
  { query: CARDS },
  {
    next: ({ data, errors }) => (errors ? showProblem(errors) : showCards(data.cards)),
    error(error) {
      showStatus('Stopped');
      showProblem(error);
    },
    complete() {},
  },
);

$('#compose').addEventListener('submit', async (event) => {
  event.preventDefault();
  const input = $('#compose input');
  const title = input.value;
  input.value = '';
  if (!(await mutate(ADD, { title }))) input.value ||= title;
});

$('#link').addEventListener('click', () => {
  outage?.resolve();
  outage = outage ? undefined : Promise.withResolvers();
  if (outage) client.terminate();
  else showStatus('Reconnecting…');
});

/** It leaves the page alone: the change comes back with the board. While offline, it waits for the connection. */
async function mutate(query, variables) {
  try {
    const { errors } = (await client.iterate({ query, variables }).next()).value;
    if (errors) throw errors;
    $('#problem').textContent = '';
    return true;
  } catch (error) {
    showProblem(error);
    return false;
  }
}

function showCards(cards) {
  const focused = document.activeElement.closest('li button');
  columns.forEach((column, index) => {
    const items = cards
      .filter(({ stage }) => stage === column.dataset.stage)
      .map((card) => itemFor(card, index));
    $('ul', column).replaceChildren(...items);
    $('small', column).textContent = items.length;
  });
  // The keyboard stays with its card, wherever that has gone.
  const item = focused && document.getElementById(focused.parentElement.id);
  if (item)
    ($(`[name=${focused.name}]:not([hidden])`, item) ?? $('[name=on]', item)).focus({ preventScroll: true });
}

function itemFor({ id, title }, index) {
  const item = Object.assign($('#card').content.firstElementChild.cloneNode(true), { id });
  const [back, on] = item.querySelectorAll('button');
  const moveTo = (column) => ({
    ariaLabel: `Move ${title} to ${$('span', column).textContent}`,
    onclick: () => mutate(MOVE, { id, to: column.dataset.stage }),
  });
  const remove = { textContent: '×', ariaLabel: `Remove ${title}`, onclick: () => mutate(REMOVE, { id }) };

  $('p', item).textContent = title;
  Object.assign(back, index > 0 ? moveTo(columns[index - 1]) : { hidden: true });
  Object.assign(on, columns[index + 1] ? { textContent: '→', ...moveTo(columns[index + 1]) } : remove);
  return item;
}

function showStatus(text) {
  const isLive = text === 'Live';
  $('#status').textContent = text;
  $('#status').classList.toggle('live', isLive);
  $('#board').classList.toggle('stale', !isLive);
  $('#link').textContent = outage ? 'Reconnect' : 'Go offline';
  $('#link').hidden = !isLive && !outage;
}

/** An operation fails with a list of GraphQL errors, an `Error` or a close event. */
function showProblem(error) {
  $('#problem').textContent = error[0]?.message ?? error.message ?? error.reason;
}
