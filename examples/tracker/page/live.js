import { useEffect, useState } from 'react';
import { flushSync } from 'react-dom';
import { forget, isRefusal, savedEdits } from './outbox.js';
import { afterClick } from './pointer.js';
import { client } from './session.js';

const RETRY_MS = 1000;

/**
 * Follows a live query or a subscription that has one root field, and gives `{ value, state }`. The state is
 * 'loading', 'live', 'stale' (the value is the last one known) or 'denied'. For other variables, remount the caller.
 */
export function useLive(query, variables) {
  const [result, setResult] = useState({ state: 'loading' });

  useEffect(() => {
    let unsubscribe;
    let retry;
    const update = (change) => afterClick(setResult, () => flushSync(change));
    const markStale = () => update(() => setResult(({ value }) => ({ value, state: 'stale' })));

    function next({ data, errors }) {
      // The server executes a failed live query again by itself.
      if (errors) return markStale();
      const [[field, value]] = Object.entries(data);
      // No result that is older than a mutation follows its answer, so this one includes every saved edit.
      const included = savedEdits(field);
      update(() => {
        setResult({ value, state: 'live' });
        included.forEach(forget);
      });
    }

    function error(reason) {
      if (isRefusal(reason)) update(() => setResult({ state: 'denied' }));
      else markStale();
      // A denial may end too, as when a member is removed and added again.
      retry = setTimeout(subscribe, RETRY_MS);
    }

    function subscribe() {
      unsubscribe = client.subscribe({ query, variables }, { next, error, complete() {} });
    }

    // The client reconnects by itself, and the query then starts with the current state.
    const listeners = [client.on('closed', markStale), client.on('error', markStale)];
    subscribe();
    return () => {
      clearTimeout(retry);
      listeners.forEach((remove) => remove());
      unsubscribe();
    };
  }, []);

  return result;
}
