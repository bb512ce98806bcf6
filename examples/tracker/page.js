// Runs in the browser. Start with page/board.jsx for a live query, and page/outbox.js for how edits are sent.
import { createElement } from 'react';
import { createRoot } from 'react-dom/client';
import { App } from './page/app.jsx';

createRoot(document.getElementById('app')).render(createElement(App));
