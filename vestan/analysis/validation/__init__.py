"""Checking a sampler: against another, and by simulation-based calibration."""
