"""Laying out a figure and writing it as PNG and PDF. This imports nothing but Matplotlib."""

import os
import pickle
import signal
import sys
import warnings
import zlib
from io import BytesIO

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_PNG = {"compress_type": zlib.Z_RLE}  # three times as quick as the default, for files a tenth larger


def render(figure: Figure, stem: str) -> None:
    """Write a figure to STEM.png and STEM.pdf."""
    if engine := figure.get_layout_engine():  # left to `savefig`, each format would be drawn twice
        if (dpi := matplotlib.rcParams["savefig.dpi"]) != "figure":
            figure.set_dpi(dpi)
        FigureCanvasAgg(figure)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(f"{stem}.png", pil_kwargs=dict(_PNG))
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


def request(figure: Figure, stem: str) -> bytes:
    """Pack the arguments of `render` for `serve`, with the style in force."""
    style = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
    return pickle.dumps(pickle.dumps((figure, stem, style)))  # twice, so that a faulty one is still read whole


def _warm_up() -> None:
    """Load the fonts and the code that the first figure would have to wait for."""
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "$10^1$")
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for kind in ("png", "pdf"):
            figure.savefig(BytesIO(), format=kind)


def serve() -> None:
    """Render each `request` on standard input until that ends. Answer 1, or 0 after any error or warning."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that Matplotlib unlocks its font cache
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    try:
        _warm_up()
        while True:
            packed = pickle.load(sys.stdin.buffer)
            with warnings.catch_warnings(record=True) as caught:
                try:
                    figure, stem, style = pickle.loads(packed)
                    with matplotlib.rc_context(style):
                        render(figure, stem)
                    answers.write(b"0" if caught else b"1")
                except Exception:
                    answers.write(b"0")
            answers.flush()
    finally:
        os._exit(0)  # nothing is left to tidy, and the command is waiting
