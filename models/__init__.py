"""What is the plant? Models, their equations and their steady states."""
