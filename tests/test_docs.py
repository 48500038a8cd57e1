"""The manual is tested: its commands and its Python run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import markdown
import pytest
import typer.main

from scpf_cli.main import build_app
from tools import publish_speed
from tools.manual import DOCS, README, ROOT, blocks, pages, run
from tools.pictures import IMAGES, RECIPES

MANUAL, REFERENCE = [README, *sorted(DOCS.glob("*.md"))], sorted(DOCS.glob("reference/*.md"))
PAGES = MANUAL + REFERENCE
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def typeset(text):
    configs = {"pymdownx.arithmatex": {"generic": True}}
    return markdown.markdown(text, extensions=["tables", *configs, "tools.mathml"], extension_configs=configs)


def run_quickly(*names):
    """Run the blocks of some pages, or of all, with small budgets, and return the list of what ran."""
    command = [sys.executable, "-m", "tools.manual", "--quick", *names]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", timeout=1800)
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr[-3000:]
    return done.stdout


def test_the_blocks_that_a_newcomer_meets_first_run():
    ran = run_quickly("README.md", "tutorial.md", "own-algorithm.md", "environment.md", "services.md", "evaluation.md")
    assert "tutorial.md: scpf " in ran and "evaluation.md: Python block" in ran


@pytest.mark.slow
def test_every_block_runs_in_order():
    ran = run_quickly()
    assert "tutorial.md: scpf " in ran and "evaluation.md: Python block" in ran


def test_a_shell_block_is_expanded_by_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = "pip install .\nfor n in 1 2; do\n  scpf init $n.toml --from tiny  # a copy\ndone\nrm 1.*\n"
    (page := tmp_path / "page.md").write_text(f"```sh\n{script}```\n")
    assert list(run(page)) == ["scpf init 1.toml --from tiny", "scpf init 2.toml --from tiny"]
    assert [path.name for path in tmp_path.glob("*.toml")] == ["2.toml"]


@pytest.mark.parametrize("command", ["scpf solve absent.toml", "scpf solve --absent", "python -m absent", "false"])
def test_a_command_that_fails_is_noticed(command, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```sh\n{command}\nscpf scenarios\n```\n")
    with pytest.raises(RuntimeError, match=command):
        list(run(page))


def test_the_tutorials_first_step_prints_what_it_says(capsys):
    exec(blocks(page := DOCS / "tutorial.md", "python")[0], {})
    assert capsys.readouterr().out == blocks(page, "text")[0]


def test_the_readme_shows_the_program_that_the_demo_runs():
    assert (ROOT / "examples/stock_ppo.py").read_text(encoding="utf-8").endswith(blocks(README, "python")[1])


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
def test_the_scripts_that_are_named_exist(page):
    for name in re.findall(
        r"python (?:-m )?((?:benchmarks|examples|tools)(?:[./](?!py\b)\w+)+)", page.read_text(encoding="utf-8")
    ):
        path = ROOT / name.replace(".", "/")
        assert path.with_suffix(".py").is_file() or (path / "__main__.py").is_file(), name


def test_formulas_become_mathml():
    inline, display = typeset("If $a_b < 1$, not `$x$`:\n\n$$\n\\frac{a}{2}\n$$").split("<div")
    assert "<msub><mi>a</mi><mi>b</mi></msub>" in inline and "<code>$x$</code>" in inline
    assert 'display="block"' in display and "<mfrac>" in display
    with pytest.raises(ValueError, match="does not know"):
        typeset(r"$\absent{a}$")


@each_page
def test_formulas_are_typeset_here_and_on_github(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    assert "$" not in typeset(text)
    for formula in re.findall(r"\$([^$]+)\$", text.replace("$$", "$")):
        assert not re.search(r"\\[,;!{}\\]|\*|\\operatorname", formula), f"GitHub would mangle {formula}"


@each_page
def test_links_lead_to_files_and_headings(page):
    for file, anchor in links(page):
        target = page.parent / file if file else page
        assert target.exists()
        assert page == README or DOCS in target.resolve().parents, f"the site holds only docs/; do not link {file}"
        is_generated = target.suffix == ".md" and "\n::: " in prose(target)  # building the site checks these
        assert not anchor or is_generated or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_and_the_site_list_every_page():
    assert set(MANUAL) - {README, DOCS / "index.md"} <= {ROOT / file for file, _ in links(README)}
    assert sorted(pages()) == sorted(PAGES)


def test_every_picture_is_shown_and_has_a_recipe():
    shown = {file.rpartition("/")[2] for page in PAGES for file, _ in links(page) if "images/" in file}
    assert {path.name for path in IMAGES.iterdir()} == shown == {name for names in RECIPES for name in names}


def test_the_tables_of_speed_are_those_of_the_stored_figures():
    text = publish_speed.PAGE.read_text(encoding="utf-8")
    assert [found[2] for found in publish_speed.MARKED.finditer(text)] == list(publish_speed.TABLES)
    assert text == publish_speed.with_tables(text, publish_speed.read_figures()), "run python -m tools.publish_speed"


def test_a_speed_that_was_not_measured_again_keeps_its_version():
    def figure(value, version, interval=None):
        return {"value": value, "interval": interval, "version": version, "machine": "a laptop"}

    figures = {
        "training_steps": figure(12345.6, "2.0"),
        "training": figure(0.5, "2.0", [0.481, 0.519]),
        "suite_adaptive": figure(66.4, "1.0"),
    }
    *rows, _, note = publish_speed.table("training", figures).splitlines()[2:]
    assert [row.split(" | ")[-1] for row in rows] == ["12,300 |", "0.50 (0.48 to 0.52) |", "66 s † |"]
    assert note == "Measured with version 2.0 on a laptop. † Measured with version 1.0 on a laptop."


def test_names_in_tables_are_kept_whole_and_unchanged():
    table = "| a-b | c |\n|---|---|\n| x slice-ppo\\* (city-6) y | `--set <a-b>` and [low-latency](p.md) z-z |\n\nw-w\n"
    plain = markdown.markdown(table, extensions=["tables"])
    kept = markdown.markdown(table, extensions=["tables", "tools.whole_words"])
    words = re.findall(r'<span class="whole-word">(.*?)</span>', kept)
    assert words == ["a-b", "slice-ppo*", "(city-6)", "--set", "&lt;a-b&gt;", "low-latency", "z-z"]
    assert re.sub(r"</?span[^>]*>", "", kept) == plain
