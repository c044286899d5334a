"""Planning a trial by simulation."""
