vector[n_phi] phi;           // reports come closer to Poisson as it grows
vector[n_lognormal] mu;      // mean of the log contact rate per day
vector[n_lognormal] sigma2;  // its variance
vector[n_rho] rho;           // its correlation within a subject
if (straighten) {
  // A subject's reports vary because the rate does, by sigma2 * (1 - rho), and because of
  // reporting error, by about 1 / phi. The data fix the sum far better than its parts, which
  // makes a curved ridge that NUTS does not follow to its ends. So we sample the log of the sum,
  // the balance of its parts, the log variance between subjects and a subject's log mean rate.
  // Each change preserves volume, so the model and its priors are unchanged.
  real log_error = phi_free[1] + log_inv_logit(rho_free[1]);
  real log_within = log_error - rho_free[1];
  real logit_rho = mean(sigma2_free) - log_within;
  phi = bounded([-log_error - log(phi_prior[5])]', phi_prior);
  rho = bounded([logit_rho]', rho_prior);
  sigma2 = bounded(sigma2_free - log_inv_logit(logit_rho) - log(sigma2_prior[5]), sigma2_prior);
  mu = mu_free - sigma2 * (1 - rho[1]) / 2;
} else {
  phi = bounded(phi_free, phi_prior);
  rho = bounded(rho_free, rho_prior);
  sigma2 = bounded(sigma2_free, sigma2_prior);
  mu = mu_free;
}
