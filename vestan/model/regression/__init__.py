"""The regression: from formulas to columns, their centring, their priors and their names."""
