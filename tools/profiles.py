"""Draw the performance profiles of the published rows: `python -m tools.profiles FILE`."""

import sys
from pathlib import Path

from scpf_baselines import BenchmarkReport
from scpf_cli.benchmark_figure import save_profiles

if __name__ == "__main__":
    save_profiles(BenchmarkReport.published(), Path(sys.argv[1]))
