"""Saved forecasts. docs/file-format.md defines the format."""

from tiltcast._storage.contents import Saved, load, save

__all__ = ["Saved", "load", "save"]
