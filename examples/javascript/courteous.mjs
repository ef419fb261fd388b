// The courteous rule, written from docs/protocol/courteous.md.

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

export class Courteous {
  claims = []; // By context: the resource that we mean to access, or null.
  servedIn; // The episode of our latest paid success.
  last; // The slot that we last chose in, with the resource that we monitored, if any.

  constructor({ resources, backoff = 0, seed = 0 }, seat) {
    this.resources = resources;
    this.backoff = backoff;
    this.key = mix(mix(BigInt(seed) + G) + G * BigInt(seat + 1));
  }

  // The resource to access in a slot, or undefined to pass.
  choose({ slot, episode, context, contexts }) {
    const fresh = draws(this.key, slot, CLAIM);
    this.claims.splice(contexts);
    while (this.claims.length < contexts) this.claims.push(fresh.below(this.resources));
    this.last = { slot, episode, context };
    if (this.servedIn === episode) return undefined;
    if (this.claims[context] !== null) return this.claims[context];
    this.last.monitored = draws(this.key, slot, MONITOR).below(this.resources);
  }

  // Takes in how the slot of the last choice ended. `result` is null unless our access counted,
  // and `isFree` says whether a resource was free.
  learn(result, isFree) {
    const { slot, episode, context, monitored } = this.last;
    if (monitored !== undefined && isFree(monitored)) this.claims[context] = monitored;
    if (result?.state === "success" && !result.overQuota) this.servedIn = episode;
    if (result?.state !== "collision") return;
    const backsOff = result.blocked || draws(this.key, slot, BACK_OFF).uniform() < this.backoff;
    if (backsOff) this.claims[context] = null;
  }

  // For how many slots, from this one on, it is sure not to access.
  idleSlots({ episode, context, contexts }) {
    const rests = this.servedIn === episode;
    const due = this.claims.findIndex((claim, later) => later > context && claim !== null);
    return (rests || due < 0 ? contexts : due) - context;
  }
}
