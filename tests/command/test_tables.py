"""No table breaks a number, however narrow the terminal."""

import pytest
from rich.cells import cell_len

from scpf_cli.output import print_note, print_table

HEADERS = ("policy", "slice", "carried load", "relative load", "BTD/target", "blocking", "verdict")
ROWS = [
    ("single-probability", "slice_0 (動画 video)", "1153.2±10.4", "0.833±0.002", "1.000±0.001", "0.716±0.003", "ok"),
    ("runs/s1", "slice_1", "-7.5e-05", "1.012±0.004", "no users", "0.001±0.000", "INFEASIBLE"),
]


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    return lambda width: monkeypatch.setenv("COLUMNS", str(width))


def test_every_word_stays_whole_and_on_the_screen_at_every_width(terminal, capsys):
    words = {word for row in ROWS for cell in row for word in cell.split()}
    for width in range(1, 130):
        terminal(width)
        print_table(HEADERS, ROWS, text_columns=2)
        out = capsys.readouterr().out
        assert words <= set(out.split())
        assert all(cell_len(line) <= width or " " not in line for line in out.splitlines())


def test_figures_that_do_not_fit_go_on_beside_their_labels(terminal, capsys):
    terminal(24)
    print_table(("slice", "load", "mean BTD", "price"), [("slice_0", "17.50", "1.0000", "1.143")])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["slice_0", "17.50", "1.0000"] in lines
    assert ["slice_0", "1.143"] in lines


def test_a_pipe_gets_each_row_on_one_line(capsys):
    print_table(HEADERS, ROWS, text_columns=2)
    assert [line.split() for line in capsys.readouterr().out.splitlines()[2:]] == [" ".join(r).split() for r in ROWS]


def test_notes_break_between_words(terminal, capsys):
    terminal(16)
    print_note("NashConv is 1.5e-07 here.")
    assert capsys.readouterr().out == "NashConv is\n1.5e-07 here.\n"
