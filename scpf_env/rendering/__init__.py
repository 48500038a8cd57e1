"""Pictures and text of an episode. Matplotlib is imported only when a picture is drawn."""

from scpf_env.rendering.labels import plain, scenario_title, slice_names
from scpf_env.rendering.renderer import RENDER_FPS, RENDER_MODES

__all__ = ["RENDER_FPS", "RENDER_MODES", "plain", "scenario_title", "slice_names"]
