"""How efficacy differs: by subgroup, by site and by a covariate's value."""
