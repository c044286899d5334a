"""Efficacy within subgroups: their levels, the model for each, and one table."""
