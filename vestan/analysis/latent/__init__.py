"""Recovering what was not observed: true counts, rates, shares and frailties."""
