"""Store the playthroughs that guard the benchmark suite's version.

Usage: python -m tools.playthroughs [TASK]...

Once a version is released its playthroughs must not change: raise `SUITE` in tasks.py, and then run this.
"""

import json
import sys

from scpf_baselines.benchmark import SUITE, select_tasks
from scpf_baselines.benchmark.suite.playthroughs import STORED, play_through, stored_playthroughs

if __name__ == "__main__":
    kept = stored_playthroughs() if sys.argv[1:] else {}
    tasks = kept | {task.name: play_through(task) for task in select_tasks(sys.argv[1:] or None)}
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(record)}" for name, record in tasks.items())
    STORED.write_text(f'{{"{SUITE}": {{\n{lines}\n}}}}\n', encoding="utf-8")
