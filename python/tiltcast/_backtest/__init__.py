"""Scored comparisons of methods on past data."""

from tiltcast._backtest.result import Backtest
from tiltcast._backtest.run import backtest

__all__ = ["Backtest", "backtest"]
