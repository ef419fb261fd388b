// A courteous agent, written from docs/protocol.md. Run `npm install`, then `node agent.mjs`.
import { randomBytes } from "node:crypto";
import mqtt from "mqtt";
import { Courteous } from "./courteous.mjs";

const instance = randomBytes(8).toString("hex");
const name = process.env.CA3NONY_NAME || `js-${instance}`;
const broker = process.env.CA3NONY_BROKER || "mqtt://127.0.0.1:1883";
const root = `ca3nony/v1/${process.env.CA3NONY_RUN || "default"}/`;

let run, seat, strategy; // These come with the welcome.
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

// A signal has the outcomes of the slot before it. A late or refused access is in no `seats`.
function play({ slot = 0, episode = 0, context = 0, contexts, outcomes = [] }) {
  if (slot !== next) return;
  if (latest?.fields.slot === slot - 1) {
    const { state, blocked, seats = [], unpaid = [] } = outcomes[latest.fields.resource] ?? {};
    const result = { state, blocked, overQuota: unpaid.includes(seat) };
    strategy.learn(seats.includes(seat) ? result : null, (r) => outcomes[r]?.state === "free");
  }
  const resource = strategy.choose({ slot, episode, context, contexts }); // JSON omits undefined.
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
      strategy = new Courteous(rules, seat);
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
