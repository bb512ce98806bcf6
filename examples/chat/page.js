// Runs in the browser. The client reconnects, resumes and renews its token; this file shows what happens.
import { createClient } from 'molinillo/client';

const SAID = 'subscription { said { author text sentAt } }';
const HERE = 'subscription { here { name typing } }';
const TYPING = 'mutation Typing($on: Boolean!) { typing(on: $on) }';
const SAY = 'mutation Say($text: String!) { say(text: $text) { sentAt } }';
const TYPING_PAUSE_MS = 3000;
/** A reader who is this near the last message is following the conversation. */
const FOLLOWING_PX = 24;

const $ = (selector) => document.querySelector(selector);

let account;
let client;
/** Set while the connection is dropped on purpose: a promise that holds the retry back, and its `resolve`. */
let outage;
/** Resolved while the subscription to messages is live. */
let listening = Promise.withResolvers();
let isListening = false;
let isTyping = false;
let typingTimer;

$('#sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  account = Object.fromEntries(new FormData(event.target));
  client = createClient({
    url: `${location.origin.replace('http', 'ws')}/graphql`,
    token: fetchToken,
    patches: true,
    retryWait: () => outage?.promise ?? new Promise((resolve) => setTimeout(resolve, 1000)),
    onLive({ query }) {
      if (query !== SAID) return;
      isListening = true;
      listening.resolve();
    },
    on: {
      connected(_, { name }) {
        account.name = name;
        showStatus(`Live as ${name}`, true);
      },
      closed() {
        stopListening();
        // Subscribing again starts this member's state anew.
        isTyping = false;
        $('#here').classList.add('stale');
        $('#typing').textContent = '';
        showStatus(outage ? 'Offline' : 'Reconnecting…');
      },
    },
  });
  $('#sign-in').hidden = true;
  $('#room').hidden = false;
  $('#compose input').focus();
  showStatus('Connecting…');
  showNote('Say something here, from another tab, or with the curl line that the server printed.');
  listen();
  client.subscribe(
    { query: HERE },
    { next: ({ data }) => showPeople(data.here), error: showProblem, complete() {} },
  );
});

$('#compose').addEventListener('submit', async (event) => {
  event.preventDefault();
  const input = $('#compose input');
  const request = { query: SAY, variables: { text: input.value } };
  const mark = element('small', '', 'Sending…');
  const unsent = element('div', 'unsent', mark, element('p', '', input.value));
  input.value = '';
  setTyping(false);
  show(unsent, { scrollsToIt: true });
  try {
    const { errors } = outage ? await post(request) : await sendWhenListening(request);
    if (errors) throw errors;
    unsent.remove();
    $('#problem').textContent = '';
  } catch (error) {
    mark.textContent = error.code === 'MUTATION_INTERRUPTED' ? 'Perhaps not sent' : 'Not sent';
    input.value ||= request.variables.text;
    showProblem(error);
  }
});

$('#compose input').addEventListener('input', (event) => setTyping(event.target.value !== ''));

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
        stopListening();
        showNote('Some messages are lost: the server restarted, or they have left its history.');
        listen();
      },
      complete() {},
    },
  );
}

function stopListening() {
  if (isListening) listening = Promise.withResolvers();
  isListening = false;
}

/** After a restart, a message that went out before the subscription is live again would never be shown here. */
async function sendWhenListening(request) {
  await listening.promise;
  return (await client.iterate(request).next()).value;
}

/** Only a change is sent, and a pause counts as the end of typing. */
function setTyping(on) {
  clearTimeout(typingTimer);
  if (on) typingTimer = setTimeout(setTyping, TYPING_PAUSE_MS, false);
  if (on === isTyping || !isListening || account.role !== 'member') return;
  isTyping = on;
  // A hint that is lost does no harm.
  client.subscribe({ query: TYPING, variables: { on } }, { next() {}, error() {}, complete() {} });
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

function showPeople(people) {
  $('#here').classList.remove('stale');
  $('#here').replaceChildren(...people.map(({ name }) => element('li', '', name)));
  const names = people.filter(({ name, typing }) => typing && name !== account.name).map(({ name }) => name);
  const verb = names.length === 1 ? 'is' : 'are';
  $('#typing').textContent =
    names.length > 0 ? `${new Intl.ListFormat('en').format(names)} ${verb} typing…` : '';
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

/** The list stays where it is while somebody reads further up. */
function show(item, { scrollsToIt = false } = {}) {
  const list = $('#messages');
  const isFollowing = list.scrollHeight - list.scrollTop - list.clientHeight < FOLLOWING_PX;
  list.append(item);
  if (isFollowing || scrollsToIt) list.scrollTop = list.scrollHeight;
}

/** `append` takes a string as text, never as markup. */
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}
