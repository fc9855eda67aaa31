// The line to the daemon: who is signed in, the stream of the board, questions and orders.

const STALE_AFTER_S = 3;
const RECONNECT_AFTER_S = 10;
const ORDER_EXPIRES_S = 15;
const REPLY_WITHIN_S = 120;

const nowS = () => performance.now() / 1000;

export const link = {
  /** The {name, role} that the daemon knows this browser by, or null. */
  who: null,
  /** The daemon's {code, message}, if it refused the stream. */
  refusal: null,
};

let stream = null;
let tellVerdict = null;
let latest = null;
// The daemon's steady clock less ours, by the quickest message. One that was held up then shows its age.
let offsetS = null;

export const steadyS = () => nowS() + offsetS;
export const ageS = () => (latest ? nowS() - latest.madeS : Infinity);
export const isLive = () => ageS() < STALE_AFTER_S;

/** Connect afresh with the token or a session's secret. The promise gives who that is, or null. */
export function useSecret(secret) {
  localStorage.setItem("token", secret);
  stream?.abort();
  return new Promise((resolve) => (tellVerdict = resolve));
}

/** Forget the secret at once, and tell the daemon as soon as it can be reached. */
export async function signOut() {
  const given = headers();
  useSecret("");
  judged(null);
  const tell = () => fetch("api/sign-out", { method: "POST", headers: given, body: "{}" }).catch(() => null);
  while (!(await tell())) await new Promise((resolve) => setTimeout(resolve, 1000));
}

function judged(who) {
  const changed = who?.role !== link.who?.role;
  link.who = who;
  tellVerdict?.(who);
  if (changed) dispatchEvent(new Event("outdated"));
}

/** Move a token from the address bar into this browser's storage. */
export function takeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null) return;
  history.replaceState(null, "", location.pathname);
  useSecret(token);
}

function headers() {
  const token = localStorage.getItem("token") ?? "";
  return /^[!-~]+$/.test(token) ? { Authorization: `Bearer ${token}` } : {};
}

/** Call `hear` with each part of the board, for ever. A hidden page asks nothing of the daemon. */
export async function follow(hear) {
  // Another tab has signed in or out.
  addEventListener("storage", () => stream?.abort());
  document.addEventListener("visibilitychange", () => document.hidden && stream?.abort());
  for (;;) {
    if (!document.hidden) {
      stream = new AbortController();
      const beganS = nowS();
      const watch = setInterval(() => Math.min(ageS(), nowS() - beganS) > RECONNECT_AFTER_S && stream.abort(), 1000);
      await read(hear).catch((error) => error.name === "AbortError" || console.warn(error));
      clearInterval(watch);
      stream.abort();
    }
    await new Promise((resolve) => setTimeout(resolve, link.refusal ? 1000 : 300));
  }
}

// EventSource cannot send a token, so the events are read from a fetch.
async function read(hear) {
  const response = await fetch("api/board", { headers: headers(), signal: stream.signal });
  link.refusal = response.ok ? null : (await response.json()).error;
  if (response.status === 401) judged(null);
  if (link.refusal) return;
  offsetS = null;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const events = (rest + chunk.value).split("\n\n");
    rest = events.pop();
    for (const event of events) {
      const [kind, picture, ...where] = JSON.parse(event.slice("data: ".length));
      if (kind === "status") {
        // The small allowance follows two clocks that drift apart.
        offsetS = Math.max((offsetS ?? -Infinity) - 0.001, picture.steady_s - nowS());
        latest = { madeS: picture.steady_s - offsetS, time: picture.time };
      }
      if (kind === "access") judged(picture);
      else hear(kind, picture, ...where);
    }
  }
}

async function send(path, body, signal = AbortSignal.timeout(REPLY_WITHIN_S * 1000)) {
  const method = body ? "POST" : "GET";
  const response = await fetch(`api/${path}`, { method, headers: headers(), body: body && JSON.stringify(body), signal });
  return response.headers.get("Content-Type").includes("spreadsheet") ? { ok: true, result: await response.blob() } : response.json();
}

/** Gives the daemon's result, or throws an error with its code and words. With a body, it is a POST. */
export async function call(path, body, signal) {
  const reply = await send(path, body, signal).catch(() => {
    const doubt = path === "control" ? " An order may still have been carried out: look before you repeat it." : "";
    throw new Error(`No answer from asrsd.${doubt}`);
  });
  if (!reply.ok) throw Object.assign(new Error(reply.error.message), { code: reply.error.code });
  return reply.result;
}

/** A control order or question. */
export async function ask(op, fields = {}) {
  if (!isLive()) throw Object.assign(new Error("Not sent: this page is not live."), { code: "not_live" });
  return call("control", { op, expires: new Date((latest.time + ageS() + ORDER_EXPIRES_S) * 1000), ...fields });
}

// A plain link could not send the secret.
export async function download(path, name) {
  const href = URL.createObjectURL(await call(path));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
