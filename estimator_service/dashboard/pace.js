// Refreshing the page no faster than the service can afford.

const BURST_MS = 2000; // of the service's time, which a new question may use without resting
const LEAST_REST_MS = 100;

const costs = new WeakMap();

/** Count `ms` of the service's time against the job that `signal` belongs to. */
export function charge(signal, ms) {
  if (signal) costs.set(signal, (costs.get(signal) ?? 0) + ms);
}

/** Run `job(signal)` every `periodMs` while the page is visible, or as often as takes `share` of one
 * of the service's cores. The result restarts it at once. */
export function repeat(job, periodMs, share) {
  let controller, timer, credit, settled;
  async function run() {
    const { signal } = (controller = new AbortController());
    const began = performance.now();
    try {
      if (!document.hidden) await job(signal);
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      if (!signal.aborted) rest(began, costs.get(signal) ?? 0);
    }
  }
  function rest(began, cost) {
    const now = performance.now();
    credit = Math.min(credit + share * (now - settled) - cost, BURST_MS);
    settled = now;
    timer = setTimeout(run, Math.max(began + periodMs - now, -credit / share, LEAST_REST_MS));
  }
  return () => {
    controller?.abort();
    clearTimeout(timer);
    [credit, settled] = [BURST_MS, performance.now()];
    run();
  };
}
