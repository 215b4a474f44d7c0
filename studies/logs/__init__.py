"""Reading a plant log as instruments, historians and people save it."""

from .log import Log, Signal
from .options import LogFormat, Reading
from .reader import read_log, read_source
from .series import Series

__all__ = ["Log", "LogFormat", "Reading", "Series", "Signal", "read_log", "read_source"]
