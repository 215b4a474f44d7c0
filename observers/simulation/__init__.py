"""The one stepping layer: it serves simulation, tuning and log replay alike."""
