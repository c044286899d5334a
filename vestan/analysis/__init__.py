"""What is done with fits: latent counts, cross-checks and calibration."""
