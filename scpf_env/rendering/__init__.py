"""Pictures and text of an episode. Matplotlib is imported only when a picture is drawn."""

from scpf_env.rendering.renderer import Renderer

__all__ = ["Renderer"]
