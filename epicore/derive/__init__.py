"""The algebra: equilibria, reproduction numbers and stability as formulas."""
