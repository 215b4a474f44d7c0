"""The design methods, one file or folder each."""
