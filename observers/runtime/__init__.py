"""The one step that takes any observer from sample to sample, and its use online."""
