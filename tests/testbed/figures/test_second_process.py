"""Figures that a second process renders are those that the first would have, and so are the faults."""

import os
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
import yaml
from matplotlib.image import imread

from testbed.figures import render
from testbed.figures.second_process import render_soon, second_process, shared_rendering
from testbed.figures.style import house_style, panels


def figure(title="A title"):
    drawn, (axes,) = panels(size=(2, 1.5))
    drawn.colorbar(axes.imshow(np.arange(6).reshape(2, 3)))
    axes.set_title(title)
    return drawn


def wait_for(path):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def here(monkeypatch):
    """The names of the figures that this process renders."""
    names, original = [], render.render
    monkeypatch.setattr(render, "render", lambda f, stem: names.append(os.path.basename(stem)) or original(f, stem))  # noqa: PTH119
    return names


def test_rendering_gives_the_pixels_of_matplotlibs_own_saving(tmp_path):
    with house_style():
        figure().savefig(tmp_path / "own.png")
        render_soon(figure(), tmp_path / "ours")
    np.testing.assert_array_equal(imread(tmp_path / "ours.png"), imread(tmp_path / "own.png"))
    assert b"/FontFile2" in (tmp_path / "ours.pdf").read_bytes()  # TrueType, which journals ask for


def test_the_second_process_changes_no_file_error_or_warning(tmp_path, here):
    with second_process() as process, house_style():
        render_soon(figure(), tmp_path / "alone")
        with shared_rendering():
            render_soon(figure(), tmp_path / "shared")
            wait_for(tmp_path / "shared.png")
        assert here == ["alone"]
        for kind in ("png", "pdf"):
            assert (tmp_path / f"shared.{kind}").read_bytes() == (tmp_path / f"alone.{kind}").read_bytes()

        with warnings.catch_warnings(record=True) as caught, shared_rendering():
            warnings.simplefilter("always")
            render_soon(figure("雨"), tmp_path / "glyph")
            wait_for(tmp_path / "glyph.png")
        assert any("missing from" in str(each.message) for each in caught)

        with pytest.raises(ValueError, match="nonsense"), shared_rendering():
            render_soon(figure(r"$\nonsense$"), tmp_path / "faulty")
            render_soon(figure(), tmp_path / "next")
            wait_for(tmp_path / "next.png")

        unpicklable = figure()
        unpicklable.axes[0].xaxis.set_major_formatter(lambda x, _: "x")
        process.kill()
        with shared_rendering():
            render_soon(unpicklable, tmp_path / "unpicklable")
            render_soon(figure(), tmp_path / "orphan")
            time.sleep(0.05)  # for it to be sent
    assert here[-2:] == ["unpicklable", "orphan"] and (tmp_path / "orphan.pdf").exists()


def test_an_interrupt_ends_the_second_process_before_the_folder_is_cleared(tmp_path):
    with second_process() as process:
        with pytest.raises(KeyboardInterrupt), shared_rendering():
            for number in range(20):
                render_soon(figure(), tmp_path / str(number))
                time.sleep(0.05 * (number == 0))
            raise KeyboardInterrupt
        process.wait(30)
    assert not (tmp_path / "19.png").exists()


def test_without_an_interpreter_to_start_figures_are_still_rendered(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with second_process() as process, shared_rendering():
        render_soon(figure(), tmp_path / "one")
    assert process is None and (tmp_path / "one.pdf").exists()


@pytest.mark.skipif(os.name != "posix", reason="Ctrl-C is sent to a POSIX process group")
def test_ctrl_c_while_the_command_draws_keeps_the_data(osse, tmp_path):
    (tmp_path / "x.yaml").write_text(yaml.safe_dump(osse))
    with subprocess.Popen(
        [sys.executable, "-m", "testbed", "run", "x.yaml", "-o", "out"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a runner in the background ignores it
    ) as command:
        while command.poll() is None and not list(tmp_path.glob("out/.partial-*/figures/*.png")):
            time.sleep(0.01)
        os.killpg(command.pid, signal.SIGINT)
        errors = command.communicate()[1]
    assert command.returncode == 130 and errors.endswith("testbed report out\n") and "Traceback" not in errors
    assert (tmp_path / "out/analysis.nc").exists() and not [path for path in tmp_path.glob("out/*") if path.is_dir()]
