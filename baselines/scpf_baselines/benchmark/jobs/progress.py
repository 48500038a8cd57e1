"""Logging how many jobs are done, and how long the rest will take."""

from __future__ import annotations

import time
from collections.abc import Mapping

from scpf_baselines.rollouts import log


class JobProgress:
    """Logs a line for each finished job. Its record has `fraction_done`, from which the command draws a bar."""

    def __init__(self, verb: str, sizes: Mapping[str, float]) -> None:
        self._verb = verb
        self._sizes = sizes
        self._finished: list[str] = []
        self._began = time.monotonic()
        if sizes:
            log.info("%s: 0 of %d done", verb, len(sizes), extra={"fraction_done": 0.0})

    def finish(self, name: str) -> None:
        self._finished.append(name)
        fraction = sum(self._sizes[each] for each in self._finished) / sum(self._sizes.values())
        elapsed = time.monotonic() - self._began

        text = f"{self._verb}: {len(self._finished)} of {len(self._sizes)} done in {_duration(elapsed)}"
        if len(self._finished) < len(self._sizes):
            text += f", about {_duration(elapsed * (1 - fraction) / fraction)} left"
        log.info("%s (%s)", text, name, extra={"fraction_done": fraction})


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
