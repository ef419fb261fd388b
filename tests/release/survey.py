"""What an installation of ca3nony computes and offers.

The JSON files beside this one are its output for a release, and are never edited. To add a later
release's, list the games that are new in it, install that release, and run:
python tests/release/survey.py digests RELEASE (or interface)
"""

import csv
import dataclasses
import importlib
import inspect
import json
import subprocess
import sys
import tempfile
import typing
import urllib.request
from pathlib import Path

import typer.main

import ca3nony

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

STRATEGIES = [
    *("courteous", "courteous,start=printed", "patient", "backoff", "aloha", "bully"),
    *("freeloader", "hoarder", "hoarder,save=1", "exp3", "cexp3", "exp4", "exp4p"),
    *("exp3,horizon=50", "exp4,experts=unrestricted", "exp4p,experts=unrestricted"),
]
SHAPES = [
    {"agents": 1, "resources": 1, "episodes": 12},
    {"agents": 3, "resources": 5, "episodes": 30, "quota": "none", "seed": 2**53 - 1},
    {"agents": 7, "resources": 3, "episodes": 40, "loss": 0.2, "enforcement": "no-relay"},
    {"agents": 9, "resources": 2, "episodes": 30, "quota": "log", "enforcement": "group"},
    {"agents": 16, "resources": 4, "episodes": 25, "seed": 1},
    {"agents": 12, "resources": 4, "episodes": 30, "commission": 0.04, "backoff": 0.3, "seed": 7},
    {"agents": 10, "resources": 3, "episodes": 20, "mix": {"bully": 1, "patient": 2}, "seed": 3},
    {"agents": 6, "resources": 2, "episodes": 20, "monitor_cost": 1, "indifference": 9},
]
RESULTS = {"digest", "converged_at", "successes", "collisions", "over_quota", "balances"}

WORLDS = [
    {},
    {"burst_share": 0.2, "burst_length": 4, "loss": 0.05},
    {"trace": "trace.csv", "warm_up": 3},
    {"events": ["at=4,join=3", "at=8,withdraw=1", "at=12,leave=2,restore=1"]},
    {"load": 0.6, "queue_size": 3, "warm_up": 2, "events": ["at=9,join=2"]},
    {"hidden": 0.4, "enforcement": "no-relay", "mix": {"bully": 1}},
    {"preferences": "uniform", "collision_cost": 0.5},
    {"preferences": "distance", "private_draws": True, "seed": 11},
]
MESSAGE_FAULTS = "drop=0.05,duplicate=0.2,reorder=0.2,delay=0.01"
TOKEN_GAMES = [
    {},
    {"mix": {"bully": 1, "hoarder": 1}, "loss": 0.1},
    {"events": ["at=3,join=2", "at=6,leave=1,withdraw=0"], "burst_share": 0.1},
    {"faults": [f"{MESSAGE_FAULTS},crash=2,partition=1"]},
]
PEER_GAMES = [
    {},
    {"load": 0.7, "hidden": 0.3, "burst_share": 0.1, "loss": 0.05},
    {"trace": "trace.csv", "private_draws": True, "mix": {"bully": 1}},
    {"faults": [f"{MESSAGE_FAULTS},crash=2,partition=1,split=1,skew=2000"]},
]
# With these, who misses a slot depends on every message that is sent, and on its order.
FAULTY_GAMES = [
    {"faults": [f"{MESSAGE_FAULTS},crash=4,partition=2"], "seed": seed, **pacing}
    for seed in range(3)
    for pacing in ({"slot": "30ms"}, {"deadline": 0.2, "silent_episodes": 2})
]
WORLD_RESULTS = {"jammed", "reconverged", "overflow", "withdrawn", "missed", "late", "outages"}
WORLD_RESULTS |= {"agreed_at", "disagreed", "schedule"}
ROUNDED = "payoff", "jain", "utilization", "delay_mean", "delay_p95", "welfare", "welfare_loss"


def _game(strategy, more):
    shape = {} if "trace" in more else {"resources": 3}
    return {"strategy": strategy, "agents": 7, "episodes": 18, "seed": 5} | shape | more


# The games that were new in each release.
GAMES = {
    "c20297e": [shape | {"strategy": strategy} for strategy in STRATEGIES for shape in SHAPES],
    "06a8074": [
        *(
            _game(strategy, world)
            for strategy in ("courteous", "patient", "brisk", "choosy", "lmac", "eca", "aloha")
            for world in WORLDS
        ),
        *(
            _game(strategy, {"quota": "token", "agents": 5, "episodes": 10} | more)
            for strategy in ("courteous", "brisk")
            for more in TOKEN_GAMES
        ),
        *(
            _game(strategy, {"context": context} | more)
            for strategy in ("courteous", "brisk")
            for context in ("attached", "agreed")
            for more in PEER_GAMES
        ),
        _game("brisk", {"context": "agreed", "events": ["at=6,join=3,leave=1"]}),
        *(_game("courteous", more) for more in FAULTY_GAMES),
    ],
}

SMALL = "--agents 4 --resources 2 --episodes 6"
# Each writes below a folder of its own, named by its first word.
COMMANDS = [
    f"simulate {SMALL} --out simulate --json",
    f"run {SMALL} --out run --json",
    "check simulate --json",
    "export simulate --out export",
    f"sweep {SMALL} --vary backoff=0.3,0.6 --out sweep",
    f"compare courteous patient {SMALL} --runs 2 --engine roles --out compare --json",
    "deviate --agents 4 --resources 2 --quota log --enforcement gate --deviant bully "
    "--discount 0.9 --runs 2 --out deviate --json",
    "negotiate --agents 3 --resources 2 --out negotiate --json",
    f"parking {EXAMPLES}/stays.csv --bays 2 --out parking --json",
    f"wireless {EXAMPLES}/trace.csv --agents 4 --episodes 9 --warm-up 2 --out wireless --json",
    "reproduce --runs 2 --largest 2 --out reproduce",
    f"conform --json -- {sys.executable} -m ca3nony agent",
]


def result_of(game, engine="roles"):
    trace = {"trace": EXAMPLES / game["trace"]} if "trace" in game else {}
    summary = ca3nony.simulate(**game | trace, engine=engine)
    exact = summary.model_dump(include=RESULTS | WORLD_RESULTS)
    figures = {key: getattr(summary, key) for key in ROUNDED}
    return exact | {key: value and round(value, 6) for key, value in figures.items()}


def digests(release):
    return [[game, result_of(game)] for game in GAMES[release]]


def flags():
    """Each flag and argument, with its variable, whether it takes a value, and its choices."""
    from ca3nony.cli import application

    for name, command in typer.main.get_command(application()).commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield from (f"{name}: argument {place}" for place in range(len(arguments)))
        for parameter in (p for p in command.params if p not in arguments):
            for flag in parameter.opts:
                yield f"{name}: {flag} {'alone' if parameter.is_flag else 'VALUE'}"
                yield f"{name}: {flag} from {parameter.envvar}"
                yield from [f"{name}: {flag} may be left out"] * (not parameter.required)
                yield from (f"{name}: {flag}={c}" for c in parameter.type_descriptor.choices or ())


def names():
    for module in map(importlib.import_module, ["ca3nony", *_PUBLIC]):
        for name in module.__all__:
            yield from _described(f"{module.__name__}.{name}", getattr(module, name))
    for key, field in ca3nony.Scenario.model_fields.items():
        yield f"scenario: {key} = {field.default!r}"
        if typing.get_origin(field.annotation) is typing.Literal:
            yield from (f"scenario: {key} takes {v}" for v in typing.get_args(field.annotation))


_PUBLIC = "ca3nony.rl", "ca3nony.testing", "ca3nony.theory"


def _described(name, value):
    yield name
    if inspect.isfunction(value):
        for place, p in enumerate(inspect.signature(value).parameters.values()):
            where = place if p.kind is p.POSITIONAL_OR_KEYWORD else "by name"
            default = "" if p.default is p.empty else f"={p.default!r}"
            if p.kind is not p.VAR_KEYWORD:
                yield f"{name}({p.name}{default}) {where}"
                yield f"{name}({p.name}) {where}"  # One with a default can still be given.
    elif inspect.isclass(value):
        yield from (f"{name}.{key}" for key in getattr(value, "model_fields", ()))
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        yield from (f"{name}.{field.name} {place}" for place, field in enumerate(fields))
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__ if _raised(base))
        ours = [base for base in value.__mro__ if base.__module__.startswith("ca3nony")]
        for key, member in (item for base in ours for item in vars(base).items()):
            if not key.startswith("_") and isinstance(member, property | type(_described)):
                yield from _described(f"{name}.{key}", member)


def _raised(kind):
    return issubclass(kind, Exception)


def messages():
    from ca3nony.protocol.asyncapi import document

    described = document()
    yield from (f"topic {channel['address']}" for channel in described["channels"].values())
    for kind, schema in described["components"]["schemas"].items():
        for field in schema["properties"]:
            yield f"{kind}.{field} {'always' if field in schema['required'] else 'optional'}"


def outputs(command, folder):
    """The keys of its JSON, and the keys or columns of each file that it writes."""
    name = command.split()[0]
    done = subprocess.run(_ca3nony(*command.split()), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    if "--json" in command:
        yield from _keys(f"{name}: ", json.loads(done.stdout))
    for path in sorted(Path(folder, name).glob("[!.]*")):
        where = f"{name}/{path.name}: "
        yield where
        if path.suffix == ".csv":
            header = next(csv.reader(path.read_text(encoding="utf-8").splitlines()), [])
            yield from (f"{where}{column}" for column in header)
        elif path.suffix == ".json" or (path.suffix == ".jsonl" and name == "export"):
            text = path.read_text(encoding="utf-8")
            yield from _keys(
                where, json.loads(text if path.suffix == ".json" else text.split("\n")[0])
            )


def routes(folder):
    with subprocess.Popen(
        _ca3nony("watch", "simulate", "--port", "0"), cwd=folder, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            url = server.stdout.readline().strip()
            yield from _keys("/frame: ", json.load(urllib.request.urlopen(f"{url}/frame")))
            for line in urllib.request.urlopen(f"{url}/metrics").read().decode().splitlines():
                yield from [f"/metrics: {line[7:]}"] * line.startswith("# TYPE")
        finally:
            server.terminate()


def _ca3nony(*words):
    return [sys.executable, "-m", "ca3nony", *words]


def _keys(path, value):
    if isinstance(value, list):
        for item in value:
            yield from _keys(path, item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}{key}"
            if key != "dropped":  # Its keys depend on timing.
                yield from _keys(f"{path}{key}.", item)


def written():
    with tempfile.TemporaryDirectory() as folder:
        for command in COMMANDS:
            yield from outputs(command, folder)
        yield from routes(folder)


PARTS = {"flags": flags, "names": names, "messages": messages, "outputs": written}


if __name__ == "__main__":
    if sys.argv[1] == "digests":
        print("[", ",\n".join(map(json.dumps, digests(sys.argv[2]))), "]", sep="\n")
    else:
        found = {part: sorted(set(lines())) for part, lines in PARTS.items()}
        print(json.dumps(found, indent=0, ensure_ascii=False))
