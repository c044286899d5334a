// The parameters of the measurement error submodel, equations 7 and 8.
// Four are sampled without bounds, and get their values in blocks/ridge.stan.
vector[n_phi] phi_free;
vector[n_lognormal] mu_free;
vector[n_lognormal] sigma2_free;
vector<lower=rate_shape_prior[4], upper=rate_shape_prior[5]>[n_gamma] rate_shape;
vector<lower=0>[n_gamma] rate_scale;
vector[n_rho] rho_free;
vector<lower=alpha_prior[4], upper=alpha_prior[5]>[n_beta] alpha;  // the share is Beta(alpha, beta)
vector<lower=beta_prior[4], upper=beta_prior[5]>[n_beta] beta;
vector<lower=gamma_prior[4], upper=gamma_prior[5]>[n_share_correlation] gamma;  // of a subject's shares
vector[n_latent_rates] rate_latent;    // these give the normal scores of lambda
vector[n_latent_shares] share_latent;  // and of xi: see exchangeable_scores()
