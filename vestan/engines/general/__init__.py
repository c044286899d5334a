"""The engine of stan/general.stan, in its integrated and latent forms."""
