// A writer, a reader and a contender for the lock, which report as the workload's other clients do.
/* global process */
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'xbroker-client';

const [id, ...urls] = process.argv.slice(2);
const now = () => Date.now() * 1e6;

async function join(user, options = {}) {
  const session = await connect(urls, { user, ...options });
  session.addEventListener('state', (event) => console.log('note', user, event.state, event.recovery ?? ''));
  return session;
}

async function count(session) {
  let n = 1;
  for (;;) {
    try {
      await session.publish('count', `${id} ${n}`, { persistent: true });
      console.log('acknowledged', id, n);
      n++;
    } catch (error) {
      console.log('failed', id, n, error.message);
    }
    await sleep(20);
  }
}

// The time is taken before the look at the signal, so the lock was held until then at least.
async function hold(session, lock) {
  const granted = now() + 1e6;
  let isWorking = true;
  let held = 0;
  const stopWorking = () => {
    isWorking = false;
  };
  session.publish('work', '', { persistent: true }).then(stopWorking, stopWorking);
  for (let at = now(); isWorking && !lock.signal.aborted; at = now()) {
    held = at;
    await sleep(5);
  }
  console.log('held', id, String(lock.sequence), BigInt(granted).toString(), BigInt(held).toString());
}

async function contend(session) {
  for (;;) {
    try {
      const lock = await session.lock('door');
      await hold(session, lock);
      await lock.release();
    } catch (error) {
      console.log('note contender', error.message);
    }
    await sleep(20);
  }
}

const report = (message) => console.log('received', id, message.text, String(message.received), message.redeliver);
const reader = await join('reader', { onMessage: report });
await reader.subscribe('count', report);
const writer = await join('writer');
const contender = await join('contender');
console.log('joined', id);
process.stdin.once('data', () => Promise.all([count(writer), contend(contender)]));
