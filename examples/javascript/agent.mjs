// A courteous agent, written from docs/protocol.md. Run `npm install`, then `node agent.mjs`.
import { randomBytes } from "node:crypto";
import mqtt from "mqtt";

const instance = randomBytes(8).toString("hex");
const name = process.env.CA3NONY_NAME || `js-${instance}`;
const broker = process.env.CA3NONY_BROKER || "mqtt://127.0.0.1:1883";
const root = `ca3nony/v1/${process.env.CA3NONY_RUN || "default"}/`;

// Math.random would play as well, but these draws give the same digest as the Python agents.
const G = 0x9e3779b97f4a7c15n;
const [CLAIM, MONITOR, BACK_OFF] = [0n, 1n, 2n];
const u64 = (x) => BigInt.asUintN(64, x);
const fold = (x, bits) => u64(x) ^ (u64(x) >> bits);
const mix = (x) => fold(fold(fold(x, 30n) * 0xbf58476d1ce4e5b9n, 27n) * 0x94d049bb133111ebn, 31n);

function draws(key, slot, purpose) {
  let state = key + G * (8n * BigInt(slot) + purpose);
  const draw = () => (state = mix(state + G));
  return {
    below: (n) => Number(((draw() >> 32n) * BigInt(n)) >> 32n),
    uniform: () => Number(draw() >> 11n) / 2 ** 53,
  };
}

// The strategy: a function from each signal, in order, to a resource to access, or null to pass.
function courteous({ resources, backoff = 0, seed = 0 }, seat) {
  const key = mix(mix(BigInt(seed) + G) + G * BigInt(seat + 1));
  const claims = [];
  let servedIn; // The episode of our latest success.
  let last; // What we last accessed or monitored; its outcome comes only with the next signal.

  function learn({ slot, episode, context, resource }, { state, seats = [] } = {}) {
    if (state === "free") claims[context] ??= resource;
    if (!seats.includes(seat)) return; // A late or refused access is no success and no collision.
    if (state === "success") servedIn = episode;
    else if (draws(key, slot, BACK_OFF).uniform() < backoff) claims[context] = null;
  }

  return ({ slot = 0, episode = 0, context = 0, contexts, outcomes = [] }) => {
    if (last?.slot === slot - 1) learn(last, outcomes[last.resource]);
    const fresh = draws(key, slot, CLAIM);
    claims.splice(contexts);
    while (claims.length < contexts) claims.push(fresh.below(resources));
    if (servedIn === episode) return null;
    const resource = claims[context] ?? draws(key, slot, MONITOR).below(resources);
    last = { slot, episode, context, resource };
    return claims[context];
  };
}

let run, seat, choose; // These come with the welcome.
let next; // The slot of the signal that we need.
let latest; // Our latest answer, since a repeated signal must get the same one.
let retry; // The timer of the request that is still unanswered.
let heard; // When our own run last spoke.

// Nothing is queued while offline, where it would only go stale. Each connect subscribes afresh.
const options = { clientId: instance, keepalive: 10, queueQoSZero: false, resubscribe: false };
const client = mqtt.connect(broker, options);

const send = (kind, fields) =>
  client.publish(`${root}${kind}/${name}`, JSON.stringify({ name, instance, run, ...fields }));
const join = (rival) => send("join/agent", { role: "agent", rival });
const sync = () => request(() => send("sync", { slot: next }));
const answer = () => latest && send(latest.kind, latest.fields);
const settle = () => (retry = clearTimeout(retry));

// Any message may be lost, so ask again and again until the reply settles it.
function request(ask, delay = 100) {
  settle();
  ask();
  retry = setTimeout(request, delay, ask, Math.min(2 * delay, 1000));
}

function play(signal) {
  if ((signal.slot ?? 0) !== next) return;
  const resource = choose(signal) ?? undefined; // JSON leaves an undefined field out.
  const kind = resource === undefined ? "pass" : `access/${resource}`;
  latest = { kind, fields: { slot: next++, seat, resource } };
}

function leave() {
  if (run) send("leave");
  client.removeAllListeners("message"); // A further answer would take the place back.
  client.end(() => process.exit(0));
  setTimeout(process.exit, 1000, 0); // A dead link never finishes closing.
}

function fail(reason) {
  console.error(`${name}: ${reason}`);
  process.exit(1);
}

const handlers = {
  welcome({ run: id, rules, places, start = 0, next_slot = 0 }) {
    // A clock that is behind us has lost its last writes, so what we learned from them is void.
    if (!run || next_slot < next) {
      [run, seat, next, latest] = [id, places[0], start, null];
      choose = courteous(rules, seat);
    }
    if (next < next_slot) sync();
    else settle();
  },
  denial({ cause, reason }) {
    if (cause === "ended") leave();
    else if (cause !== "full") fail(reason);
  },
  probe: ({ rival }) => join(rival),
  signal(signal) {
    if (!run) return;
    if (signal.end) return leave();
    play(signal);
    if ((signal.slot ?? 0) === next - 1) answer();
    else if (signal.slot > next && !retry) sync();
  },
  history({ signals = [], oldest = 0, next_slot = 0 }) {
    if (signals.at(-1)?.end) return leave();
    const before = next;
    next = Math.max(next, oldest);
    signals.forEach(play);
    // A repeated history brings nothing new, and must not start a second chain of requests.
    if (next < next_slot) return next > before && sync();
    settle();
    answer();
  },
};

client.on("error", (error) => console.error(`${name}: ${error.message}`));
client.on("connect", () => {
  client.stream.setNoDelay?.(true); // Nagle's algorithm would hold up every slot.
  const topics = ["signal", "heartbeat", `to/${name}/+`].map((topic) => root + topic);
  client.subscribe(topics, (error) => error || request(join));
});
client.on("message", (topic, payload) => {
  const kind = topic.split("/").at(-1);
  try {
    const message = JSON.parse(payload);
    if ((message.v ?? 1) !== 1) return;
    if (topic.startsWith(`${root}to/`) && message.instance !== instance) return;
    if (!run || message.run === run) {
      heard = Date.now();
      handlers[kind]?.(message);
    } else if (kind === "heartbeat" && message.active && Date.now() - heard > 5000) {
      fail("a new run has replaced this one");
    }
  } catch (error) {
    console.error(`${name}: dropped a ${kind}: ${error.message}`);
  }
});
process.on("SIGINT", leave).on("SIGTERM", leave);
