"""Reading a plant log as instruments and people save it."""

from .log import Log
from .options import LogFormat
from .reader import read_log

__all__ = ["Log", "LogFormat", "read_log"]
