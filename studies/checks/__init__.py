"""What a run over a log says of the observer, the stated noise and the sensors."""
