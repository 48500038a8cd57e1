"""The manual is tested: its Python runs, its commands parse, its links lead somewhere, and it stays short."""

import importlib
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer.main

from benchmarks.manual import DOCS, blocks, run
from benchmarks.pictures import IMAGES, RECIPES
from scpf_baselines import evaluate
from scpf_cli.main import build_app

README = DOCS.parent / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
MAX_WORDS = 17_000
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)


def test_the_tutorials_rule_scores_what_it_says():
    page, names = DOCS / "tutorial.md", {}
    exec(blocks(page, "python")[0], names)
    result = evaluate("micro", {"slice_0": names["cautious"]}, nash_conv=False)
    assert result.score[0] == pytest.approx(float(re.search(r"score is about ([\d.]+)", prose(page))[1]), abs=0.01)
    assert result.btd_ratio[0] < 1


@each_page
def test_commands_and_their_flags_exist(page):
    commands = typer.main.get_command(build_app()).commands
    shell = "".join(blocks(page, "sh")).replace("\\\n", "")
    inline = re.findall(r"`scpf ([a-z][^`]*)`", prose(page))
    for line in re.findall(r"^\s*scpf ([a-z].*)", shell, re.MULTILINE) + inline:
        name, *words = shlex.split(line, comments=True)
        known = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known | {"--help"}, line


@each_page
def test_links_lead_to_files_and_headings(page):
    for file, anchor in links(page):
        target = page.parent / file if file else page
        assert target.exists()
        assert page == README or not file.startswith("../"), f"the site holds only docs/, so name {file} without a link"
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_and_the_site_list_every_page():
    pages = {page.name for page in PAGES[1:]} - {"index.md"}
    assert pages <= {Path(file).name for file, _ in links(README)}
    menu = tomllib.loads((DOCS.parent / "zensical.toml").read_text(encoding="utf-8"))["project"]["nav"]
    assert pages <= {name for section in menu for names in section.values() for name in names}


def test_every_picture_is_shown_and_has_a_recipe():
    shown = {Path(file).name for page in PAGES for file, _ in links(page) if "images/" in file}
    assert {path.name for path in IMAGES.iterdir()} == shown == {name for names in RECIPES for name in names}


@pytest.mark.parametrize("name", ["scpf_env", "scpf_baselines", "scpf_baselines.theory", "scpf_agents"])
def test_the_reference_has_a_docstring_for_every_public_name(name):
    package = importlib.import_module(name)
    values = {key: getattr(package, key) for key in package.__all__}
    assert [key for key, value in values.items() if not (inspect.ismodule(value) or value.__doc__)] == []


def test_the_manual_stays_short():
    words = {page.name: len(page.read_text(encoding="utf-8").split()) for page in PAGES}
    assert sum(words.values()) <= MAX_WORDS, words
