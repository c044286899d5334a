"""Standardised risks from a fit: by subgroup, at chosen values and over other people."""
