"""Which gains, sensors and settings? Everything here takes models and numbers."""
