// Equation 9, for the parameters that both programs have.
log_prior = log_prior_of(to_vector(p0), p0_prior)
            + log_prior_of(to_vector(theta_vaccine), theta_vaccine_prior)
            + log_prior_of(phi, phi_prior)
            + log_prior_of(mu, mu_prior) + log_prior_of(sigma2, sigma2_prior)
            + log_prior_of(rate_shape, rate_shape_prior) + log_prior_of(rate_scale, rate_scale_prior)
            + log_prior_of(rho, rho_prior)
            + log_prior_of_shapes(alpha, beta, alpha_prior, beta_prior)
            + log_prior_of(gamma, gamma_prior);
for (k in 1:n_covariates) {
  log_prior += log_prior_of(theta_covariate[k:k], theta_covariate_prior[k]);
}
if (find_mode) {
  log_prior += log_jacobian_of(to_vector(p0), p0_prior) + log_jacobian_of(phi, phi_prior)
               + log_jacobian_of(sigma2, sigma2_prior) + log_jacobian_of(rate_shape, rate_shape_prior)
               + sum(log(rate_scale)) + log_jacobian_of(rho, rho_prior)
               + log_jacobian_of(alpha, alpha_prior) + log_jacobian_of(beta, beta_prior)
               + log_jacobian_of(gamma, gamma_prior);
}
