// A parameter that the switches leave out has size zero.
int has_share = has_subset && reporting > 0;
int n_phi = reporting == 2;
int n_lognormal = rate_family == 1 ? n_groups : 0;
int n_gamma = rate_family == 2 ? n_groups : 0;
int n_beta = has_share ? n_groups : 0;
int n_rho = correlated && reporting > 0;
int n_share_correlation = correlated && has_share;
int n_latent_rates = latent && reporting > 0 ? n_intervals : 0;
int n_latent_shares = latent && has_share ? n_intervals : 0;

vector[n_intervals] log_days = log(to_vector(days));
array[n_rate_nodes] real log_rate_values = to_array_1d(rate_nodes[:, 1]);
array[n_share_nodes] real share_values = to_array_1d(has_share * inv_logit(share_nodes[:, 1]));
