"""Layouts, propagation and channel tables."""

from scpf_env.radio.layout import Layout

__all__ = ["Layout"]
