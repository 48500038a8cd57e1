"""Store rows of the suite's results in the package, and rewrite the manual's tables from all the stored rows.

Usage: python -m benchmarks.publish [FOLDER [POLICY]...]

FOLDER is one that `scpf benchmark --out` wrote. Its rows, or only those named, replace stored rows of the same name.
Without a folder only the tables are rewritten. To withdraw a row, delete its file and run this.
"""

import re
import sys
from pathlib import Path

from scpf_baselines.benchmark import BenchmarkReport, publish
from scpf_cli.benchmark_tables import markdown_summary, markdown_training

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmark.md")
MARKED = re.compile(r"(<!-- published (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def with_tables(page: str, report: BenchmarkReport) -> str:
    """The text of a page, with today's tables between its markers."""
    tables = {
        "means": markdown_summary(report, margins=False),
        "scores": markdown_summary(report),
        "training": markdown_training(report),
    }
    return MARKED.sub(lambda found: f"{found[1]}\n{tables[found[2]]}\n{found[3]}", page)


if __name__ == "__main__":
    try:
        if sys.argv[1:]:
            print("Published", ", ".join(publish(sys.argv[1], sys.argv[2:])))
    except ValueError as error:
        sys.exit(str(error))
    for path in PAGES:
        path.write_text(with_tables(path.read_text(encoding="utf-8"), BenchmarkReport.published()), encoding="utf-8")
