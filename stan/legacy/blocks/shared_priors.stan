// Equation 9, for the parameters that both programs have.
target += log_prior_of(to_vector(p0), p0_prior);
for (k in 1:n_covariates) {
  target += log_prior_of(theta_covariate[k:k], theta_covariate_prior[k]);
}
for (k in 1:n_prevalences) {
  target += log_prior_of(prevalence[k:k], prevalence_prior[k]);
}
target += log_prior_of(phi, phi_prior);
target += log_prior_of(mu, mu_prior) + log_prior_of(sigma2, sigma2_prior);
target += log_prior_of(rate_shape, rate_shape_prior) + log_prior_of(rate_scale, rate_scale_prior);
target += log_prior_of(rho, rho_prior);
target += log_prior_of_shapes(alpha, beta, alpha_prior, beta_prior);
target += log_prior_of(gamma, gamma_prior);
// These three get their bounds by hand, in ridge.stan.
target += log_jacobian_of_bounded(phi, phi_prior) + log_jacobian_of_bounded(sigma2, sigma2_prior)
          + log_jacobian_of_bounded(rho, rho_prior);
