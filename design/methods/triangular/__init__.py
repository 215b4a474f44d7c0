"""The constant high gain for triangular chains of Afri et al."""
