"""What a release promises, as plain data: its interface, the keys of its JSON, and its seeded episodes.

`python -m tests.stored.promises FILE` records them for the installed code. Do that once for each release.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer.main

import scpf_env
from scpf_cli.main import build_app, main

PACKAGES = ("scpf_env", "scpf_baselines", "scpf_baselines.theory", "scpf_agents")
# No package exports these, but users are handed them: `Game` is the first argument of a learner's `train`.
HANDED_OUT = {"scpf_baselines.benchmark": ("Game",)}
EPISODES = ("tiny", "paper-game", "rush-hour", "paper-game-queueing", "tiny/gps", "tiny/ss")
COMMANDS = {
    "scenarios": [],
    "init": ["new.toml"],
    "check": ["tiny", "--no-draw"],
    "solve": ["tiny"],
    "analyze": ["tiny"],
    "dimension": ["tiny"],
    "compare": ["tiny", "--policy", "admit-all", "--runs", "2", "--steps", "5"],
    "train": ["tiny", "--steps", "64", "--games", "2"],
    "bids": ["tiny", "--policy", "myopic", "--runs", "2", "--steps", "5"],
}


def parameters(function):
    """[name, kind, default] of each parameter. A default that is no plain value is just noted as present."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        plain = isinstance(parameter.default, str | int | float | None)
        default = "required" if parameter.default is parameter.empty else repr(parameter.default) if plain else "some"
        described.append([parameter.name, parameter.kind.name, default])
    return described


def interface():
    """By dotted name, the parameters of every public function, class and method, and None for an attribute."""
    names = {}
    for package in map(importlib.import_module, (*PACKAGES, *HANDED_OUT)):
        for name in HANDED_OUT.get(package.__name__, package.__all__):
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            names[path] = parameters(value) if callable(value) else None
            if not inspect.isclass(value):
                continue
            own = [base for base in value.__mro__ if base.__module__.startswith("scpf_")]
            fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            for member in {*fields, *getattr(value, "model_fields", ()), *(key for base in own for key in vars(base))}:
                if not member.startswith(("_", "model_")):
                    method = inspect.getattr_static(value, member, None)
                    names[f"{path}.{member}"] = parameters(method) if inspect.isfunction(method) else None
    return dict(sorted(names.items()))


def flags():
    commands = typer.main.get_command(build_app()).commands
    return {
        name: [flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)]
        for name, command in commands.items()
    }


def json_keys(command):
    """The paths of all keys that a command prints with --json."""

    def paths(value, prefix):
        for entry in value if isinstance(value, list) else ():
            yield from paths(entry, prefix)
        for key in value if isinstance(value, dict) else ():
            yield prefix + key
            yield from paths(value[key], f"{prefix}{key}.")

    text = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(text):
        assert main([command, *COMMANDS[command], "--json"]) == 0
    return sorted(set(paths(json.loads(text.getvalue()), "")))


def episode(label):
    """Every fifth step of two seeded episodes in a row: each slice's info, reward and a checksum of its observation."""
    name, _, sharing = label.partition("/")
    env = scpf_env.parallel_env(scpf_env.load_scenario(name).replace(sharing=sharing or "scpf"), max_cycles=15)
    rng, rows = np.random.default_rng(0), []
    for seed in (7, None):
        env.reset(seed=seed)
        for step in range(15):
            actions = {agent: rng.random(env.scenario.num_sectors) for agent in env.agents}
            observations, rewards, _, _, infos = env.step(actions)
            for agent in actions if step % 5 == 4 else ():
                checksum = observations[agent] @ np.linspace(1, 2, len(observations[agent]))
                info = [infos[agent][key] for key in ("carried_load", "btd_sum", "admitted", "blocked")]
                rows.append([float(f"{value:.9g}") for value in (*info, rewards[agent], checksum)])
    return rows


def view_episodes():
    """By view, every fifth step of a seeded episode: each agent's reward, and a checksum of its observation."""
    with_rates = scpf_env.load_scenario("low-latency")
    slices = [slice_.model_copy(update={"min_rate": 1.0}) for slice_ in with_rates.slices]
    views = {
        "assisted": scpf_env.parallel_env("tiny", assisted=True, observation="sectors"),
        "sectors": scpf_env.sector_env("tiny", reward="difference", assisted=True),
        "bidding": scpf_env.bidding_env("tiny"),
        "min_rate": scpf_env.parallel_env(with_rates.replace(slices=slices)),
    }
    episodes = {}
    for name, env in views.items():
        env.reset(seed=7)
        for seed, agent in enumerate(env.agents):
            env.action_space(agent).seed(seed)
        episodes[name] = []
        for step in range(15):
            actions = {agent: env.action_space(agent).sample() for agent in env.agents}
            observations, rewards, _, _, infos = env.step(actions)
            for agent in actions if step % 5 == 4 else ():
                seen = observations[agent].ravel()
                row = (rewards[agent], seen @ np.linspace(1, 2, len(seen)), infos[agent].get("below_min_rate", 0))
                episodes[name].append([float(f"{value:.9g}") for value in row])
    return episodes


if __name__ == "__main__":
    parts = {
        "interface": interface(),
        "flags": flags(),
        "json_keys": {command: json_keys(command) for command in COMMANDS},
        "episodes": {label: episode(label) for label in EPISODES},
        "view_episodes": view_episodes(),
    }
    blocks = (
        f'"{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in parts.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(blocks) + "\n}\n")
