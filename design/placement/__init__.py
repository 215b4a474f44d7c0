"""Where the sensors go."""
