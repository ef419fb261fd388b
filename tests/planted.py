"""The JavaScript examples, each with one bug planted in it by replacing a piece of its text."""

import shutil

from harness import ROOT, need

EXAMPLES = ROOT / "examples/javascript"

# By the bug's name: the example, and pairs of a text and what replaces it.
BUGS = {
    "plays a repeated wake again": (
        "lease_agent.mjs",
        "if (wake.slot === next - 1) return answer(); // It is a repeat.",
        "if (wake.slot === next - 1) [next, current.slot] = [wake.slot, wake.slot - 1];",
    ),
    "ignores a repeated wake": (
        "lease_agent.mjs",
        "if (wake.slot === next - 1) return answer(); // It is a repeat.",
        "",
    ),
    "reads seen off by one": ("lease_agent.mjs", "seen.get(next - 1)", "seen.get(next)"),
    "does not sync after a gap": (
        "lease_agent.mjs",
        "if (!follows(wake)) return sync();",
        "if (!follows(wake)) [next, current] = [wake.slot, null];",
    ),
    "ignores the result": ("lease_agent.mjs", "counted ? result : null", "null"),
    "ignores the end in a wake": ("lease_agent.mjs", "if (wake.end) return leave();", ""),
    "ignores heartbeats": ("lease_agent.mjs", "if (!run || !active) return;", "return;"),
    "joins parts as they come": (
        "lease_agent.mjs",
        "Array.from({ length: count }, (_, index) => pieces.get(index))",
        "[...pieces.values()]",
    ),
    "answers during its lease": (
        "lease_agent.mjs",
        "if (timed) answer();",
        "lease.timed = true; answer();",
        "WORK_MS = 20;",
        "WORK_MS = 200;",
    ),
    "uses a resource until it wins again": (
        "lease_agent.mjs",
        "if (timed) answer();",
        "clearTimeout(lease.timer), (lease.timed = true), answer();",
        "  stopUsing();\n  const resource",
        "  const resource",
        "function claim(resource) {",
        "function claim(resource) {\n  stopUsing();",
    ),
    "uses a grant of 0 seconds": ("lease_agent.mjs", "seconds === null ?", "!seconds ?"),
    "counts from the grant": ("lease_agent.mjs", "lease.claimedAt + 800", "Date.now() + 800"),
    "takes any grant": ("lease_agent.mjs", "lease?.slot === grant.slot &&", "lease &&"),
    "claims again after its answer": (
        "lease_agent.mjs",
        "const hasEnded = Date.now() >= lease.endsAt || (!timed && answeredIn === lease.slot);",
        "const hasEnded = Date.now() >= lease.endsAt;",
        "return answer(); // It is a repeat.",
        "return lease || (claimedIn = null), answer();",
    ),
    "never claims again": (
        "lease_agent.mjs",
        'lease.timer = setInterval(() => send("claim", { slot }), 100);',
        "",
    ),
    "has a wrong mac": ("token_agent.mjs", "${slot}/${resource}/", "${resource}/${slot}/"),
    "spends at once": (
        "token_agent.mjs",
        'delayAccess(arrival, () => apart("nameless", () => link === heardOn && spend(access)));',
        "spend(access);",
    ),
    "drops its refund": (
        "token_agent.mjs",
        "if (refunds[token]) wallet.set(",
        "if (false) wallet.set(",
    ),
    "forgets a lost access": (
        "token_agent.mjs",
        "slot !== access.message.slot + 1",
        "slot === access.message.slot",
    ),
    "skips the proof": (
        "token_agent.mjs",
        "    token.used = true;\n",
        "    token.output = randomBytes(64);\n",
    ),
    "passes by name": (
        "token_agent.mjs",
        "  choose(signal);\n",
        '  send("pass", { slot, seat });\n',
    ),
    "crashes after a gap": ("agent.mjs", "&& !retry) sync();", "&& !retry) process.exit(7);"),
    "names another seat": (
        "agent.mjs",
        "slot: next++, seat,",
        "slot: next++, seat: seat + (slot > 4),",
    ),
    "quotes its slot": ("agent.mjs", "slot: next++,", "slot: next++ < 3 ? slot : `<b>${slot}`,"),
}


def example(name):
    """The command that starts a sound example."""
    if not (EXAMPLES / "node_modules/mqtt").exists():
        need("npm install, in examples/javascript,")
    return [need("node"), EXAMPLES / name]


def planted(bug, folder):
    """The command that starts an example with this bug."""
    name, *edits = BUGS[bug]
    node, source = example(name)
    text = source.read_text(encoding="utf-8")
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    (folder / name).write_text(text, encoding="utf-8")
    shutil.copy(EXAMPLES / "courteous.mjs", folder)
    (folder / "node_modules").symlink_to(EXAMPLES / "node_modules")
    return [node, folder / name]
