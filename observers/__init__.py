"""What runs online? The observers, and the stepping layer that drives them."""
