"""Words that pictures and text share."""

from __future__ import annotations

from scpf_env.scenario.model import Scenario


def plain(text: str, width: int) -> str:
    """Users' text on one line of at most `width` characters, with control characters made visible."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    if len(text) <= width:
        return text
    return text[: width - 3] + "..."


def slice_names(scenario: Scenario, width: int) -> list[str]:
    """Each slice's name, or its agent if it has none."""
    return [plain(s.name or agent, width) for agent, s in zip(scenario.agents, scenario.slices, strict=True)]


def measure_name(scenario: Scenario) -> str:
    """What the slices' targets limit."""
    caps_outage = [slice_.max_outage is not None for slice_ in scenario.slices]
    if all(caps_outage):
        return "outage"
    if any(caps_outage):
        return "BTD or outage"
    return "mean BTD"


def scenario_title(scenario: Scenario) -> str:
    return plain(scenario.name or f"{scenario.network.kind} network", 40)


def clock(scenario: Scenario, step: int, time: int) -> str:
    """The step, and the period of the day in which it fell. `time` is the simulator's, at the step's end."""
    if scenario.period_duration is None:
        return f"step {step}"
    return f"step {step}, period {(time - 1) // scenario.period_duration % scenario.num_periods}"
