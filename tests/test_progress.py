"""A time left has a basis, a log gets lines only from long work, and a terminal gets bars. The clock is simulated."""

import io
import sys
import threading
from types import SimpleNamespace

import pytest

from assess import progress as module
from assess.progress import compiling, progress
from mse.execution.cluster import _WorkersCompiling
from mse.execution.compiling import compile_all


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(module, "monotonic", lambda: clock.now)
    return clock


def test_the_time_left_follows_the_pace_and_the_total(clock):
    with progress("Running", 10) as advance:
        clock.now = 20
        assert advance.line() == "Running: 0%, 0:00:20 so far"
        advance(2)
        assert advance.line() == "Running: 20%, 0:00:20 so far, about 0:01:20 left"
        advance.extend(10)
        clock.now = 25
        assert advance.line() == "Running: 10%, 0:00:25 so far, about 0:02:55 left"
        clock.now = 300
        assert advance.time_left_text() == ""


def test_compiling_is_shown_and_left_out_of_the_pace(clock):
    with progress("Sampling", 4) as advance:
        with compiling():
            assert advance.time_left_text() == "compiling"
        with compiling(30):
            clock.now = 10
            assert advance.time_left_text() == "compiling for about 0:00:20 more"
            clock.now = 100
            assert advance.time_left_text() == "compiling"
        clock.now = 105
        advance(1)
        assert advance.time_left_text() == "about 0:00:15 left"


def test_steps_of_unlike_sizes_give_no_time_left(clock):
    with progress("Diagnosing", 7, "steps") as advance:
        clock.now = 50
        advance(3)
        assert advance.line() == "Diagnosing: 3 of 7 steps, 0:00:50 so far"


def test_programs_are_counted_once_and_have_a_time_left_only_when_all_are_traced(monkeypatch):
    class Program:
        def __init__(self, seconds):
            self.seconds = seconds

        def seconds_left(self):
            return self.seconds

        def compile(self):
            self.seconds = 0

    monkeypatch.setattr("mse.execution.compiling.cores", lambda: 2)
    monkeypatch.setattr("mse.execution.compiling.on_all_cores", lambda run, items: [run(item) for item in list(items)])
    (a, b, c), reports = map(Program, (10, 20, 20)), []
    compile_all([lambda p=p: p for p in (a, b, a, c)], lambda *state: reports.append(state))
    assert reports[2:] == [(0, 4, None), (0, 3, None), (0, 3, 25), (1, 3, 20), (2, 3, 20), (3, 3, 0)]


def test_a_cluster_has_compiled_as_much_as_its_slowest_worker(monkeypatch):
    monkeypatch.setattr("mse.execution.cluster.time", SimpleNamespace(monotonic=lambda: 0.0))
    reports = []
    hear = _WorkersCompiling(SimpleNamespace(report=lambda *state: reports.append(state))).hear
    for event in (("a", 2, 3, 5.0), ("b", 0, 3, None), ("b", 1, 3, 40.0)):
        hear((0.0, event))
    assert reports == [(2, 3, 5.0), (0, 3, None), (1, 3, 40.0)]


def test_a_log_hears_only_of_long_work(clock, monkeypatch):
    lines, written = [], threading.Event()
    monkeypatch.setattr(module, "_watched_console", lambda: None)
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=lines.append, flush=written.set))
    with progress("Quick", 2) as advance:
        advance(2)
    assert not lines
    monkeypatch.setattr(module, "QUIET_SECONDS", 0.01)
    with progress("Diagnosing", 7, "steps"), progress("Peels", 4) as advance:
        advance(1)
        while "25%" not in "".join(lines):
            assert written.wait(60)
    assert "Diagnosing: 0 of 7 steps, 0:00:00 so far | Peels: 25%, 0:00:00 so far\n" in lines


def test_a_terminal_has_a_bar_for_each_piece_of_work(clock, monkeypatch):
    from rich.console import Console

    console = Console(file=io.StringIO(), force_terminal=True, color_system=None, width=100)
    monkeypatch.setattr(module, "_watched_console", lambda: console)
    with progress("Diagnosing [cod]"), progress("Peels", 4) as advance:
        clock.now = 30
        advance(1)
        console.print(module._bars())
    shown = console.file.getvalue()
    assert "Diagnosing [cod]" in shown and "25% 0:00:30 about 0:01:30 left" in shown
