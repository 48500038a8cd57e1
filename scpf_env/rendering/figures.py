"""What other packages draw with. Unlike the folder itself, importing this imports Matplotlib."""

from scpf_env.rendering import export, style
from scpf_env.rendering.coverage import OUTSIDE, borders, coverage_of

__all__ = ["OUTSIDE", "borders", "coverage_of", "export", "style"]
