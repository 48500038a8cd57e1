"""A window that shows frames, through whichever toolkit Matplotlib finds."""

from __future__ import annotations

import time

from matplotlib import pyplot

from scpf_env.rendering.style import DPI, HEIGHT, WIDTH
from scpf_env.support.arrays import Array


class Window:
    """Shows at most `fps` frames a second. Once the user has closed it, the episode goes on unseen."""

    def __init__(self, fps: float) -> None:
        self._figure = pyplot.figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI, layout="none")
        self._interval = 1 / fps
        self._due = 0.0
        self.has_screen = self.is_open = self._figure.canvas.required_interactive_framework is not None
        if not self.has_screen:
            self.close()
            return
        self._figure.canvas.mpl_connect("close_event", lambda _: setattr(self, "is_open", False))
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow([[(1.0, 1.0, 1.0)]], extent=(0, WIDTH, 0, HEIGHT))
        manager = self._figure.canvas.manager
        if manager is not None:
            manager.set_window_title("scpf-env")
            manager.show()

    def show(self, frame: Array) -> None:
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()
        time.sleep(max(self._due - time.monotonic(), 0))
        self._due = time.monotonic() + self._interval

    def close(self) -> None:
        pyplot.close(self._figure)
