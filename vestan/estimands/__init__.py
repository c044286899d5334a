"""Whatever is a function of the draws: standardised risks, efficacies and incidence."""
