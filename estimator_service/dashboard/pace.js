// Refreshing the page no faster than the service can afford.

const SAVED_MS = 1500; // of the service's time, which a job may save up
const LEAST_REST_MS = 100;

const costs = new WeakMap();

/** Count `ms` of the service's time against the job that `signal` belongs to. */
export function charge(signal, ms) {
  if (signal) costs.set(signal, (costs.get(signal) ?? 0) + ms);
}

/** Run `job(signal)` every `periodMs` while the page is visible, or as often as takes `share` of one
 * of the service's cores. A job that returns true has more to do, and waits only for its share.
 * The result restarts it at once, with `creditMs` of the service's time to spend. */
export function repeat(job, periodMs, share) {
  let controller, timer, credit, settled;
  async function run() {
    const { signal } = (controller = new AbortController());
    const began = performance.now();
    let hasMore = false;
    try {
      if (!document.hidden) hasMore = await job(signal);
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      if (!signal.aborted) rest(hasMore ? began : began + periodMs, costs.get(signal) ?? 0);
    }
  }
  function rest(due, cost) {
    const now = performance.now();
    credit = Math.min(credit + share * (now - settled) - cost, Math.max(credit, SAVED_MS));
    settled = now;
    timer = setTimeout(run, Math.max(due - now, -credit / share, LEAST_REST_MS));
  }
  return (creditMs = SAVED_MS) => {
    controller?.abort();
    clearTimeout(timer);
    [credit, settled] = [creditMs, performance.now()];
    run();
  };
}
