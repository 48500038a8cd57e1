"""`scpf render`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from scpf_baselines.policies import assign
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.output import POLICY_HELP, ScenarioArgument, console, printable, working
from scpf_env.envs import play_back
from scpf_env.support import check_destination

MAX_STEPS = 2000  # a GIF's frames are held in memory, half a megabyte each
OUT_HELP = "The file to write. A .gif shows every step, and a .png shows the last."
SEED_HELP = "The seed of the traffic. One seed brings the same arrivals under every policy."


def render(
    scenario: ScenarioArgument = "paper-game",
    policy: Annotated[str, typer.Option(help=POLICY_HELP)] = "nash",
    out: Annotated[Path, typer.Option(help=OUT_HELP)] = Path("episode.gif"),
    steps: Annotated[int, typer.Option(min=1, max=MAX_STEPS, help="The number of steps in the episode.")] = 60,
    fps: Annotated[int, typer.Option(min=1, max=50, help="The number of frames per second in a GIF.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help=SEED_HELP)] = 0,
    time: Annotated[int, typer.Option(min=0, help="The time of day at the start, in seconds.")] = 0,
    changes: SetOption = None,
) -> None:
    """Draw an episode as an animation or a picture.

    Example: scpf render paper-game --policy threshold --out episode.gif
    """
    from rich.progress import track

    from scpf_env.rendering.figures import export

    check_destination(out, export.EPISODE_SUFFIXES, "--out")
    with working("Preparing"):
        game = open_scenario(scenario, changes)
        episode = play_back(game, assign(game, policy), steps, seed, time)
    screen = console(stderr=True)
    shown = track(episode, "Drawing", steps, console=screen, transient=True, disable=not screen.is_terminal)
    export.save_episode(shown, game, out, fps)
    print(f"Wrote {printable(out)}")
