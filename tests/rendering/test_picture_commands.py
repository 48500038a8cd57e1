"""`scpf render` and `scpf solve --map`."""

import json

import numpy as np
import pytest
from PIL import Image, ImageSequence

import scpf_baselines
import scpf_env
from scpf_cli.main import main


def test_the_animation_is_the_episode_that_the_environment_plays(tmp_path):
    for name in ("a.gif", "a.png"):
        assert main(["render", "tiny", "--steps", "3", "--seed", "5", "--fps", "5", "--out", str(tmp_path / name)]) == 0
    admission = scpf_baselines.solve_equilibrium("tiny").admission
    env = scpf_env.parallel_env("tiny", render_mode="rgb_array")
    env.reset(seed=5, options={"admission": admission, "time": 0})
    with Image.open(tmp_path / "a.gif") as gif, Image.open(tmp_path / "a.png") as still:
        assert (gif.n_frames, gif.info["duration"], gif.info["loop"]) == (3, 200, 0)
        for frame in ImageSequence.Iterator(gif):
            env.step(dict(zip(env.agents, admission, strict=True)))
            assert (np.abs(np.array(frame.convert("RGB"), int) - env.render()).max(axis=2) > 30).mean() < 0.005
        assert (np.array(still) == env.render()).all()


def test_the_policy_changes_the_picture_and_the_seed_fixes_it(tmp_path):
    def drawn(policy):
        assert main(["render", "tiny", "--steps", "2", "--policy", policy, "--out", str(tmp_path / "a.png")]) == 0
        return (tmp_path / "a.png").read_bytes()

    assert drawn("random") == drawn("random") != drawn("admit-all")


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")])
def test_solve_draws_a_map_and_still_prints_only_json(tmp_path, capsys, suffix, start):
    assert main(["solve", "tiny", "--json", "--map", str(tmp_path / f"map.{suffix}")]) == 0
    assert json.loads(capsys.readouterr().out)["feasible"]
    assert (tmp_path / f"map.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["render", "tiny", "--out", "a.mp4"], "--out must end in .gif or .png"),
        (["render", "tiny", "--out", "missing/a.gif"], "there is no folder"),
        (["render", "tiny", "--out", "a.gif", "--policy", "nahs"], "nash"),
        (["render", "tiny", "--out", "a.gif", "--steps", "0"], "--steps"),
        (["render", "tiny", "--out", "a.gif", "--time", "3"], "multiple of ticks_per_step"),
        (["solve", "tiny", "--map", "a.gif"], "--map must end in"),
    ],
)
def test_bad_input_is_one_line_and_loses_nothing(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.gif").write_text("earlier")
    assert main(arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
