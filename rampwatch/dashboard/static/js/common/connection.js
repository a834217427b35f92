// Requests to the service, and the stream of its events.

const SILENCE_MS = 6000;
const RETRY_MS = 1500;

/** The JSON answer. Throws an Error with the service's own words if it refuses. */
export async function ask(path, method = "GET", body = undefined) {
  const signal = AbortSignal.timeout(30000);
  const answer = await fetch(path, { method, body: JSON.stringify(body), signal }).catch(() => {
    throw new Error("the service does not answer");
  });
  // The token has changed, and the page's own address now asks for it.
  if (answer.status === 401) location.reload();
  const found = await answer.json().catch(() => ({ error: `the answer was ${answer.status}` }));
  if (!answer.ok) throw Object.assign(new Error(found.error), { refused: answer.status < 500 });
  return found;
}

/**
 * Call `handlers[name]` with each event, and connect again whenever the stream breaks or falls silent.
 * `onLink` gets null once events flow, and when they stop, the time in ms of the last one.
 */
export function follow(handlers, onLink, probe) {
  let stream, timer;
  let heardAt = Date.now();
  let linked = false;

  function lose() {
    stream.close();
    clearTimeout(timer);
    linked = false;
    onLink(heardAt);
    // A stream can't tell why it failed. A request can, and so leads to the sign-in.
    timer = setTimeout(() => ask(probe).catch(() => {}) && open(), RETRY_MS);
  }

  function expect() {
    clearTimeout(timer);
    timer = setTimeout(lose, SILENCE_MS);
  }

  function open() {
    stream = new EventSource("api/events");
    stream.onerror = lose;
    expect();
    for (const [name, handle] of Object.entries(handlers)) {
      stream.addEventListener(name, (event) => {
        heardAt = Date.now();
        expect();
        if (!linked) onLink(null);
        linked = true;
        handle(JSON.parse(event.data));
      });
    }
  }

  // A browser allows six connections to one address, and hidden tabs would use them up.
  document.addEventListener("visibilitychange", () => {
    stream.close();
    clearTimeout(timer);
    if (!document.hidden) open();
  });
  open();
}
