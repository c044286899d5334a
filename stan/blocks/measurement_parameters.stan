// The parameters of the measurement error submodel, equations 7 and 8.
vector<lower=phi_prior[4], upper=phi_prior[5]>[n_phi] phi;  // reports are closer to Poisson as it grows
vector[n_lognormal] mu;                                     // mean of the log contact rate per day
vector<lower=sigma2_prior[4], upper=sigma2_prior[5]>[n_lognormal] sigma2;
vector<lower=rate_shape_prior[4], upper=rate_shape_prior[5]>[n_gamma] rate_shape;
vector<lower=0>[n_gamma] rate_scale;
vector<lower=rho_prior[4], upper=rho_prior[5]>[n_rho] rho;  // correlation of a subject's rates
vector<lower=alpha_prior[4], upper=alpha_prior[5]>[n_beta] alpha;  // the share is Beta(alpha, beta)
vector<lower=beta_prior[4], upper=beta_prior[5]>[n_beta] beta;
vector<lower=gamma_prior[4], upper=gamma_prior[5]>[n_share_correlation] gamma;  // of a subject's shares
vector[n_latent_rates] rate_latent;    // normal scores of lambda, or their independent parts
vector[n_latent_shares] share_latent;  // normal scores of xi (epsilon)
