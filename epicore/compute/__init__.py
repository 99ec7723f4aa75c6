"""The numerics: runs, sweeps and branches of equilibria."""
