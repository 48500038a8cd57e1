"""The figures that the studies store for the manual. tests/benchmark/test_published.py compares the pages with them."""

from tools import study_figures
from tools.publish import MARKED, PAGES
from tools.study_blocks import BLOCKS
from tools.study_figures import keys_of, read_figures, store_figures, written


def figure(value, version="2.0", interval=None):
    return {"value": value, "interval": interval, "version": version}


def test_every_stored_figure_stands_once_in_the_manual():
    figures = read_figures()
    assert sorted(key for block in BLOCKS for key in keys_of(block, figures)) == sorted(figures)

    names = [found[2] for page in PAGES for found in MARKED.finditer(page.read_text(encoding="utf-8"))]
    assert [block.__name__ for block in BLOCKS if names.count(block.__name__) != 1] == []


def test_storing_replaces_only_what_was_measured(tmp_path, monkeypatch):
    monkeypatch.setattr(study_figures, "STORED", tmp_path / "studies.json")
    study_figures.STORED.write_text("{}")
    store_figures({"a": figure(1, "1.0"), "b": figure(2, "1.0")})
    store_figures({"b": figure(3)})
    assert read_figures() == {"a": figure(1, "1.0"), "b": figure(3)}


def test_a_block_says_which_version_each_figure_was_measured_on():
    figures = {"a": figure(0.51), "b": figure(0.54), "c": figure(2, interval=[1.7, 2.3]), "old": figure(0.25, "1.0")}

    def block(show):
        ranges = f"{show.span(['b', 'a'], '.2f')} or {show.span(['a', 'b'], '.1f')}"
        return f"{ranges}, {show.with_margin('c', '.1f')} and {show('old', '.0%')} in all."

    assert written(block, figures).splitlines() == [
        "0.51–0.54 or 0.5, 2.0 ± 0.3 and 25% † in all.",
        "Measured with version 2.0. † Measured with version 1.0.",
    ]
