"""Everything that `verify` trusts. Nothing here imports a solver or a search."""
