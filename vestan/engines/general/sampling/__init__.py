"""From the posterior mode to draws."""
