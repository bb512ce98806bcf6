import { ServerProcess } from '../process/server-process.js';
import { median } from '../statistics.js';
import { deliverTicks } from './subscriptions.js';

const BYSTANDER = new URL('../clients/bystander.js', import.meta.url);

/**
 * Gives another client's longest wait during one event, in milliseconds, and then as a share of the server's CPU
 * time for such an event with nobody else there. Both are medians over the events of a window.
 */
export const bystanderWait =
  ({ subscribers, field }) =>
  async (stage) => {
    const audience = await stage.audience(field, subscribers);
    const fanOutMs = ((await stage.cpuPerUnit(deliverTicks(audience, 1))) * subscribers) / 1000;
    const bystander = new ServerProcess();
    try {
      await bystander.start(BYSTANDER, { port: stage.port });
      await bystander.call('ask', 'warmUp', stage.settings.windowMs);
      const waits = [];
      for (const end = performance.now() + stage.settings.windowMs; performance.now() < end;) {
        await bystander.call('ask', 'watch');
        audience.publish(1);
        await audience.delivered();
        waits.push(await bystander.call('ask', 'stopWatching'));
      }
      return [median(waits), median(waits) / fanOutMs];
    } finally {
      await bystander.stop();
    }
  };
