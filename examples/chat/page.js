// Runs in the browser. The client reconnects, resumes and renews its token; this file only shows what happens.
import { createClient } from 'molinillo/client';

const SAID = 'subscription { said { author text sentAt } }';
const SAY = 'mutation Say($text: String!) { say(text: $text) { sentAt } }';

const $ = (selector) => document.querySelector(selector);

let account;
let client;
/** Set while the connection is dropped on purpose: a promise that holds the retry back, and its `resolve`. */
let outage;

$('#sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  account = Object.fromEntries(new FormData(event.target));
  client = createClient({
    url: `${location.origin.replace('http', 'ws')}/graphql`,
    token: fetchToken,
    retryWait: () => outage?.promise ?? new Promise((resolve) => setTimeout(resolve, 1000)),
    on: {
      connected(_, { name }) {
        account.name = name;
        showStatus(`Live as ${name}`, true);
      },
      closed: () => showStatus(outage ? 'Offline' : 'Reconnecting…'),
    },
  });
  $('#sign-in').hidden = true;
  $('#room').hidden = false;
  $('#compose input').focus();
  showStatus('Connecting…');
  showNote('Say something here, from another tab, or with the curl line that the server printed.');
  listen();
});

$('#compose').addEventListener('submit', async (event) => {
  event.preventDefault();
  const input = $('#compose input');
  const request = { query: SAY, variables: { text: input.value } };
  input.value = '';
  try {
    const { errors } = outage ? await post(request) : (await client.iterate(request).next()).value;
    if (errors) throw errors;
    $('#problem').textContent = '';
  } catch (error) {
    input.value ||= request.variables.text;
    showProblem(error);
  }
});

$('#link').addEventListener('click', () => {
  if (outage) {
    outage.resolve();
    outage = undefined;
    showStatus('Reconnecting…');
    showNote('Resuming where the subscription left off.');
  } else {
    outage = Promise.withResolvers();
    client.terminate();
    showNote('Offline. What you send now goes by HTTP, and arrives here when you reconnect.');
  }
});

function listen() {
  client.subscribe(
    { query: SAID },
    {
      next: ({ data }) => showMessage(data.said),
      error(error) {
        if (error[0]?.extensions?.code !== 'EVENTS_LOST') return showProblem(error);
        showNote('Some messages are lost: the server restarted, or they have left its history.');
        listen();
      },
      complete() {},
    },
  );
}

async function fetchToken() {
  const response = await fetch(`/demo/token?${new URLSearchParams(account)}`);
  return response.text();
}

async function post(request) {
  const response = await fetch('/graphql', {
    method: 'POST',
    headers: { 'Content-Type': 'application/json', Authorization: `Bearer ${await fetchToken()}` },
    body: JSON.stringify(request),
  });
  return response.json();
}

function showStatus(text, isLive = false) {
  $('#status').textContent = text;
  $('#status').classList.toggle('live', isLive);
  $('#link').textContent = outage ? 'Reconnect' : 'Drop the connection';
  $('#link').hidden = !isLive && !outage;
}

function showMessage({ author, text, sentAt }) {
  const byline = element('small', '', `${author} · ${new Date(sentAt).toLocaleTimeString()}`);
  show(element('div', author === account.name ? 'message mine' : 'message', byline, element('p', '', text)));
}

function showNote(text) {
  show(element('p', 'note', text));
}

/** An operation fails with a list of GraphQL errors, an `Error` or a close event. */
function showProblem(error) {
  $('#problem').textContent = error[0]?.message ?? error.message ?? error.reason;
}

function show(item) {
  $('#messages').append(item);
  item.scrollIntoView({ block: 'nearest' });
}

/** `append` takes a string as text, never as markup. */
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}
