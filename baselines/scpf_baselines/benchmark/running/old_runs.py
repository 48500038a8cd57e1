"""Taking over the runs that earlier releases left in an `out` folder."""

from __future__ import annotations

import json
import shutil
import zipfile

from scpf_baselines.benchmark.running.runs import LearnerRun, RunRecord
from scpf_baselines.learned import is_run, read_run
from scpf_env.scenario import load_scenario_or_family


def adopt(run: LearnerRun) -> bool:
    """Give an earlier release's run a record of today's format, and return whether there was such a run.

    What it read is not known, so the record gets the learner's files as they are now. Later edits are then noticed.
    """
    record = run.record()
    if record is None:
        record = _record_from_folder(run)
    elif record.format_version != 1:
        return False
    if record is None:
        return False

    update = {"format_version": 2, "files": run.learner.files, "is_adopted": True}
    update["finished"] = record.steps is not None
    record.model_copy(update=update).write(run.record_path)
    return True


def _record_from_folder(run: LearnerRun) -> RunRecord | None:
    """Of a built-in learner's finished run from a release before 0.2.0, which kept no record."""
    if not run.learner.source.is_built_in:
        return None
    if is_run(run.folder) and read_run(run.folder).get("finished"):
        own = read_run(run.folder)
        return RunRecord(steps=own["steps"], seconds=own["seconds"])

    # `sb3-ppo` left only its model, beside where the folder now is.
    model = run.folder.with_name(f"{run.folder.name}.zip")
    if not model.is_file():
        return None
    try:
        with zipfile.ZipFile(model) as archive:
            samples = json.loads(archive.read("data"))["num_timesteps"]
    except (zipfile.BadZipFile, KeyError):
        raise ValueError(f"{model} is damaged; copy it again, or delete it to train again") from None
    slices = 1
    if not run.game.agent:
        slices = load_scenario_or_family(run.game.name).num_slices
    run.folder.mkdir(exist_ok=True)
    shutil.copyfile(model, run.folder / "model.zip")
    return RunRecord(steps=samples // slices)
