"""A kernel as machine code, made in the process from its own graph. No code is ever read from a file."""
