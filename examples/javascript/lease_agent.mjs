// A courteous agent that sleeps until it is due, and takes a lease on each resource that it wins.
// It is written from the protocol's pages. Run `npm install`, then `node lease_agent.mjs`.
import { randomBytes } from "node:crypto";
import { inflateSync } from "node:zlib";
import mqtt from "mqtt";
import { Courteous } from "./courteous.mjs";

const instance = randomBytes(8).toString("hex");
const name = process.env.CA3NONY_NAME || `js-${instance}`;
const broker = process.env.CA3NONY_BROKER || "mqtt://127.0.0.1:1883";
const root = `ca3nony/v1/${process.env.CA3NONY_RUN || "default"}/`;
const WORK_MS = 20; // How long this program needs a resource for.

let run, seat, strategy, features; // These come with the welcome.
let next; // The slot that we need to hear of next.
let current; // The slot that we last played, with its episode, context and contexts.
let latest; // Our answer to that slot, since a repeat must get the same one.
let accessedIn; // The last slot in which this process sent an access. A replay gives no lease.
let answeredIn; // The last slot in which it sent any answer.
let lease; // From our first claim until we are done with the resource.
let claimedIn; // The last slot in which we claimed a lease, as a slot gives one at most.
let retry; // The timer of the request that is still unanswered.
let heard; // When our own run last spoke.
let clock; // The instance of its clock.
const parts = new Map(); // The pieces of each bulky reply, by its id.

// Nothing is queued while offline, where it would only go stale. Each connect subscribes afresh.
const options = { clientId: instance, keepalive: 10, queueQoSZero: false, resubscribe: false };
const client = mqtt.connect(broker, options);

const send = (kind, fields) =>
  client.publish(`${root}${kind}/${name}`, JSON.stringify({ name, instance, run, ...fields }));
const offers = { role: "agent", wakes: true, parts: true, leases: true };
const join = (rival) => send("join/agent", { ...offers, rival });
const sync = () => request(() => send("sync", { slot: next, parts: true }));
const settle = () => (retry = clearTimeout(retry));
const sleeps = () => features?.includes("wakes");

// Any message may be lost, so ask again and again until the reply settles it.
function request(ask, delay = 100) {
  settle();
  ask();
  retry = setTimeout(request, delay, ask, Math.min(2 * delay, 1000));
}

// Ends the last slot and begins the one `at`. `result` is how our access went, if one counted,
// and `isFree` says what monitoring a resource showed.
function play(at, result, isFree) {
  const won = result?.state === "success" && !result.overQuota ? latest?.resource : undefined;
  if (current?.slot === at.slot - 1) strategy.learn(result, isFree);
  stopUsing();
  const resource = strategy.choose(at);
  // An access makes no promise to be idle, so that the next slot wakes us with its result.
  const idle_until = resource === undefined ? at.slot + strategy.idleSlots(at) : undefined;
  [current, next] = [at, at.slot + 1];
  latest = { slot: at.slot, seat, resource, idle_until };
  if (won !== undefined && accessedIn === at.slot - 1) current.won = won;
}

function playSignal({ slot = 0, episode = 0, context = 0, contexts, outcomes = [] }) {
  if (slot !== next) return;
  const { state, blocked, seats = [], unpaid = [] } = outcomes[latest?.resource] ?? {};
  const result = seats.includes(seat) ? { state, blocked, overQuota: unpaid.includes(seat) } : null;
  play({ slot, episode, context, contexts }, result, (r) => outcomes[r]?.state === "free");
}

// A wake stands for the signals from `since` to `slot`, so we play through all of those slots.
function playWake(wake) {
  const seen = new Map(wake.seen);
  const firstSlot = wake.slot - wake.context; // Earlier ones are of the episode that we last played.
  while (next <= wake.slot) {
    const alike = next < firstSlot ? current : wake;
    const context = alike.context + next - alike.slot;
    const at = { slot: next, episode: alike.episode, context, contexts: alike.contexts };
    const counted = next === wake.since && wake.result && wake.result !== "refused";
    const result = { state: wake.result, blocked: wake.blocked, overQuota: wake.over_quota };
    const letters = seen.get(next - 1);
    play(at, counted ? result : null, (resource) => letters?.[resource] === "f");
  }
}

// Whether a wake tells us all that we have missed.
function follows({ since, slot, context }) {
  if (since > next) return false;
  if (!current) return next === slot;
  const firstSlot = slot - context;
  return next > firstSlot || current.slot - current.context + current.contexts === firstSlot;
}

// Answers the slot in play. In lock-step that ends a lease, so it waits until we are done.
function answer() {
  if (!latest) return;
  const mayClaim = features.includes("leases") && claimedIn !== current.slot;
  if (current.won !== undefined && mayClaim) claim(current.won);
  if (lease && !lease.timed) return;
  if (latest.resource !== undefined) accessedIn = latest.slot;
  answeredIn = latest.slot;
  send(latest.resource === undefined ? "pass" : `access/${latest.resource}`, latest);
}

function claim(resource) {
  const slot = (claimedIn = current.slot);
  lease = { slot, resource, claimedAt: Date.now() };
  send("claim", { slot });
  lease.timer = setInterval(() => send("claim", { slot }), 100);
}

function useResource({ seconds, timed }) {
  clearInterval(lease.timer);
  // The seconds count from our first claim, and we stop a fifth early.
  lease.endsAt = seconds === null ? Infinity : lease.claimedAt + 800 * seconds;
  const hasEnded = Date.now() >= lease.endsAt || (!timed && answeredIn === lease.slot);
  if (hasEnded) return finishLease();
  lease.began = Date.now();
  tellOfUse();
  lease.timer = setTimeout(finishLease, Math.min(WORK_MS, lease.endsAt - Date.now()));
  lease.timed = timed;
  if (timed) answer();
}

// A process that was held up past its lease's end has done nothing with the resource since then.
function stopUsing() {
  clearTimeout(lease?.timer);
  if (lease?.began) tellOfUse(Math.min(Date.now(), lease.endsAt) / 1000);
  lease = undefined;
}

function finishLease() {
  stopUsing();
  answer();
}

function tellOfUse(ended) {
  const { slot, resource, began } = lease;
  if (features.includes("uses")) send("use", { slot, resource, began: began / 1000, ended });
}

function leave() {
  stopUsing();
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
  welcome({ run: id, rules, places, start = 0, next_slot = 0, features: offered = [] }) {
    // A clock that is behind us has lost its last writes, so what we learned from them is void.
    if (!run || next_slot < next) {
      stopUsing();
      [run, seat, next, current, latest] = [id, places[0], start, null, null];
      strategy = new Courteous(rules, seat);
    }
    features = offered;
    client[sleeps() ? "unsubscribe" : "subscribe"](`${root}signal`);
    if (next < next_slot) return sync();
    settle();
    answer();
  },
  denial({ cause, reason }) {
    if (cause === "ended") leave();
    else if (cause === "full") client.subscribe(`${root}signal`);
    else fail(reason);
  },
  probe: ({ rival }) => join(rival),
  heartbeat({ active, instance: id, next_slot }) {
    if (!run || !active) return;
    const isNewClock = clock && clock !== id;
    clock = id;
    // We are woken by the next episode's start, so if the game is past that, a wake was lost.
    const dueBy = current ? current.slot - current.context + current.contexts : next;
    if (sleeps() && !retry && (isNewClock || next_slot > dueBy)) request(join);
  },
  signal(signal) {
    if (!run) return;
    if (signal.end) return leave();
    playSignal(signal);
    if ((signal.slot ?? 0) === next - 1) answer();
    else if (signal.slot > next && !retry) sync();
  },
  wake(wake) {
    if (!run) return;
    if (wake.end) return leave();
    if (wake.slot === next - 1) return answer(); // It is a repeat.
    if (wake.slot < next) return;
    if (!follows(wake)) return sync();
    playWake(wake);
    answer();
  },
  history({ signals = [], oldest = 0, next_slot = 0 }) {
    if (signals.at(-1)?.end) return leave();
    const before = next;
    next = Math.max(next, oldest);
    signals.forEach(playSignal);
    // A repeated history brings nothing new, and must not start a second chain of requests.
    if (next < next_slot) return next > before && sync();
    if (next === before && next_slot < next) return;
    settle();
    answer();
  },
  part({ of, id, part, parts: count, data }) {
    const pieces = parts.get(id) ?? new Map();
    parts.set(id, pieces.set(part, data));
    if (pieces.size < count) return;
    parts.delete(id);
    const text = Array.from({ length: count }, (_, index) => pieces.get(index)).join("");
    handlers[of](JSON.parse(inflateSync(Buffer.from(text, "base64"))));
  },
  grant(grant) {
    if (lease?.slot === grant.slot && !lease.endsAt) useResource(grant);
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
