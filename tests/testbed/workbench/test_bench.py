import json
from functools import partial

from testbed.workbench import bench


def test_bench_runs_every_operator_and_converts_times_to_rates(command, monkeypatch):
    """Each piece of work is done once and said to take a second; nothing is timed."""
    monkeypatch.setattr(bench, "best_time", lambda work, prepare=tuple: (work(*prepare()), 1.0)[1])
    monkeypatch.setattr(bench, "measure", partial(bench.measure, points=30, stations=2, profiles=4))
    monkeypatch.setattr(bench.PlainTracer, "delay", lambda *_: 0.0)  # slow, and tested against the exact rays
    figures = json.loads(command("bench", "--json").out)
    assert figures["std_per_s_one_core"] == 60
    assert figures["ro_1d_ms_per_profile"] == 250
    assert list(figures.items())[:3] == [
        ("std_new_state_per_s_one_core", 60),
        ("std_new_state_adjoint_per_s_one_core", 60),
        ("ro_1d_drifting_ms_per_profile", 250),
    ]
    assert all(value > 0 for value in figures.values())


def test_each_timed_run_gets_arguments_of_its_own():
    made, given = iter(range(100)), []
    bench.best_time(given.append, lambda: (next(made),), budget=0)
    assert given == [0, 1, 2, 3]
