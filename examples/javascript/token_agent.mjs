// A courteous agent that pays with blind tokens, written from docs/protocol/tokens.md.
// Run `npm install`, then `node token_agent.mjs`.
import { createHmac, randomBytes, randomInt } from "node:crypto";
import { ristretto255_oprf } from "@noble/curves/ed25519.js";
import mqtt from "mqtt";

const instance = randomBytes(8).toString("hex");
const name = process.env.CA3NONY_NAME || `js-${instance}`;
const broker = process.env.CA3NONY_BROKER || "mqtt://127.0.0.1:1883";
const root = `ca3nony/v1/${process.env.CA3NONY_RUN || "default"}/`;

const { voprf } = ristretto255_oprf;
const hex = (data) => Buffer.from(data).toString("hex");
const bytes = (text) => Buffer.from(text, "hex");
const uniform = () => randomInt(2 ** 47) / 2 ** 47;
const warn = (text) => console.error(`${name}: ${text}`);

let run, seat, rules, slotMs; // These come with the welcome.
let handled = -1; // The slot of the latest signal.
let retry; // The timer of the join that is still unanswered.
let heard; // When our own run last spoke.
let watched; // What we last monitored; its outcome comes only with the next signal.
let spent; // Our access whose fate we do not know yet.
let link = 0; // How often we have connected.
const sentAt = { named: -Infinity, nameless: -Infinity };
const claims = [];
const keys = new Map(); // The mint's key for each episode, or null if it has changed.
const wallet = new Map(); // Our token for each episode. It stays here, marked, once it is used.

// Nothing is queued while offline, where it would only go stale. Each connect subscribes afresh.
const options = { clientId: instance, keepalive: 10, queueQoSZero: false, resubscribe: false };
const client = mqtt.connect(broker, options);

const publish = (topic, fields) => client.publish(root + topic, JSON.stringify({ run, ...fields }));
function send(kind, fields) {
  sentAt.named = performance.now();
  publish(`${kind}/${name}`, { name, instance, ...fields });
}
const join = (rival) => send("join/agent", { role: "agent", private: true, tokens: true, rival });
function spend({ message }) {
  sentAt.nameless = performance.now();
  publish(`spend/${message.resource}`, message);
}
const settle = () => (retry = clearTimeout(retry));

// Any message may be lost, so ask again and again until the reply settles it.
function request(ask, delay = 100) {
  settle();
  ask();
  retry = setTimeout(request, delay, ask, Math.min(2 * delay, 1000));
}

// A secret delay between two shares of a slot, mostly drawn once. It counts from the signal.
function delayer(from, until) {
  const fixed = 0.75 * uniform();
  return (arrival, action) => {
    const due = arrival + (from + (fixed + 0.25 * uniform()) * (until - from)) * slotMs;
    setTimeout(action, Math.max(0, due - performance.now()));
  };
}
// A withdrawal has our name on it, so its delay must say nothing about that of an access.
const [delayAccess, delayWithdrawal] = [delayer(0.1, 0.4), delayer(0.5, 0.7)];

// A process that is held up finds an access and a withdrawal due at once. The second waits again.
function apart(kind, action) {
  const now = performance.now();
  const other = kind === "named" ? sentAt.nameless : sentAt.named;
  if (now - other < 0.05 * slotMs) return delayer(0.1, 0.4)(now, () => apart(kind, action));
  action();
}

function newToken() {
  const input = randomBytes(16);
  return { input, ...voprf.blind(input) };
}

// The curve's first use builds tables, which would make us late for the first slots.
voprf.generateKeyPair();
newToken();

// Turns the mint's answer into the token's output, as soon as the episode's key is known too.
function finalize(episode) {
  const [token, key] = [wallet.get(episode), keys.get(episode)];
  if (!token?.answer || token.output || token.used || !key) return;
  try {
    const { input, blind, blinded, answer } = token;
    const [evaluated, proof] = [bytes(answer.slice(0, 64)), bytes(answer.slice(64))];
    token.output = voprf.finalize(input, blind, evaluated, blinded, bytes(key), proof);
  } catch {
    token.used = true;
    warn(`an answer for episode ${episode} fails its proof, so the mint may be marking us`);
  }
}

function noteKey(episode, key) {
  if (!key || keys.get(episode) === null) return;
  if ((keys.get(episode) ?? key) === key) return keys.set(episode, key);
  keys.set(episode, null);
  warn(`the key of episode ${episode} has changed, so the mint may be marking us`);
}

function withdraw() {
  for (const [episode, { blinded, answer }] of wallet) {
    if (answer === undefined) send("mint", { episode, requests: [[seat, hex(blinded)]] });
  }
}

function learn({ slot, episode, outcomes = [], refunds = {} }) {
  if (watched?.slot === slot - 1 && outcomes[watched.resource]?.state === "free") {
    claims[watched.context] ??= watched.resource;
  }
  if (!spent) return;
  const { token, resource } = spent.message;
  const { state, blocked, tokens = [] } = outcomes[resource] ?? {};
  const counted = tokens.includes(token); // A late access is no success and no collision.
  if (counted && state === "collision" && (blocked || uniform() < (rules.backoff ?? 0))) {
    claims[spent.context] = null;
  }
  if (refunds[token]) wallet.set(spent.episode, { ...spent.fresh, answer: refunds[token] });
  if (counted && state === "success") spent = null;
  else if (refunds[token] || spent.episode !== episode) spent = null;
}

// The courteous rule. A success leaves us without a token, so we pass for the rest of the episode.
function choose({ slot, episode, context, contexts }) {
  claims.splice(contexts);
  while (claims.length < contexts) claims.push(randomInt(rules.resources));
  const held = wallet.get(episode);
  if (!held?.output || held.used || !keys.get(episode)) return;
  const resource = claims[context];
  if (resource === null) {
    watched = { slot, context, resource: randomInt(rules.resources) };
    return;
  }
  held.used = true;
  const fresh = newToken();
  const request = hex(fresh.blinded);
  const mac = createHmac("sha256", held.output).update(`${slot}/${resource}/${request}`);
  const message = { slot, resource, token: hex(held.input), request, mac: mac.digest("hex") };
  spent = { episode, context, fresh, message };
}

function play(signal) {
  const arrival = performance.now();
  const { slot, episode } = signal;
  signal.keys.forEach((key, ahead) => noteKey(episode + ahead, key));
  learn(signal);
  for (const map of [keys, wallet]) for (const old of map.keys()) old < episode && map.delete(old);
  if (!wallet.has(episode + 1) && episode + 1 !== rules.episodes) {
    wallet.set(episode + 1, newToken());
  }
  finalize(episode);
  choose(signal);
  // Send a new access. One that is nowhere by the second signal was lost, so send it again.
  // It must not follow the join on a new link, which has our name.
  const [access, heardOn] = [spent, link];
  if (access && slot !== access.message.slot + 1) {
    delayAccess(arrival, () => apart("nameless", () => link === heardOn && spend(access)));
  }
  delayWithdrawal(arrival, () => apart("named", withdraw));
}

function leave(status = 0) {
  if (run) send("leave");
  client.removeAllListeners("message"); // A further withdrawal would take the place back.
  wallet.clear();
  client.end(() => process.exit(status));
  setTimeout(process.exit, 1000, status); // A dead link never finishes closing.
}

function fail(reason) {
  warn(reason);
  process.exit(1);
}

const handlers = {
  welcome({ run: id, rules: given, places, slot_seconds, next_slot = 0 }) {
    // A clock that has lost its last writes plays those slots again.
    handled = Math.min(handled, next_slot - 1);
    if (run) return settle();
    [seat, slotMs, rules, run] = [places[0], 1000 * slot_seconds, given, id];
    settle();
    if (rules.quota !== "token") {
      warn(`this agent needs the quota "token", but the run has "${rules.quota}"; use agent.mjs`);
      return leave(1);
    }
    if (!(slotMs > 0)) {
      warn("the welcome gives no slot's length, so no access could be held back");
      return leave(1);
    }
    if (next_slot > 0) return;
    wallet.set(0, newToken());
    withdraw();
    // Until the first signal, only a timer can repeat the request.
    const timer = setInterval(() => (handled < 0 ? withdraw() : clearInterval(timer)), 100);
  },
  denial({ cause, reason }) {
    if (cause === "ended") leave();
    else if (cause !== "full") fail(reason);
  },
  heartbeat: ({ slot_seconds }) => slot_seconds > 0 && (slotMs = 1000 * slot_seconds),
  probe: ({ rival }) => join(rival),
  rejection: ({ reason }) => warn(reason),
  tokens({ episode, tokens }) {
    const [token, pair] = [wallet.get(episode), tokens.find(([place]) => place === seat)];
    if (!token || !pair || token.answer !== undefined) return;
    token.answer = pair[1]; // After null, we sit that episode out.
    finalize(episode);
  },
  // There is no replay: after a gap, we go on from the live signal with the claims that we have.
  signal(signal) {
    if (!run) return;
    if (signal.end) return leave();
    // The clock repeats a signal while it lacks a withdrawal, which may be ours.
    if (signal.slot === handled) delayWithdrawal(performance.now(), () => apart("named", withdraw));
    if (!(signal.slot > handled)) return;
    play(signal);
    handled = signal.slot;
  },
};

client.on("error", (error) => warn(error.message));
client.on("connect", () => {
  link += 1;
  client.stream.setNoDelay?.(true); // Nagle's algorithm would hold up every slot.
  const topics = ["signal", "heartbeat", `to/${name}/+`].map((topic) => root + topic);
  client.subscribe(topics, (error) => error || request(join));
});
client.on("message", (topic, payload, { retain }) => {
  const kind = topic.split("/").at(-1);
  try {
    const message = JSON.parse(payload);
    if (retain || (message.v ?? 1) !== 1) return;
    // A signal that is sent to us alone could carry a key that marks us.
    const direct = topic.startsWith(`${root}to/`);
    if (direct && (message.instance !== instance || kind === "signal")) return;
    if (!run || message.run === run) {
      heard = Date.now();
      handlers[kind]?.(message);
    } else if (kind === "heartbeat" && message.active && Date.now() - heard > 5000) {
      fail("a new run has replaced this one");
    }
  } catch (error) {
    warn(`dropped a ${kind}: ${error.message}`);
  }
});
process.on("SIGINT", () => leave()).on("SIGTERM", () => leave());
