"""Moving-horizon estimation: the observer, its window's nonlinear problem, and the linear one inside that."""
