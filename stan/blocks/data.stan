// The data of both programs. vestan.stan_data() builds them from a trial and a model.

// The trial: one entry per follow-up interval, sorted by subject.
int<lower=1> n_subjects;
int<lower=1> n_intervals;
int<lower=1> n_groups;                          // each has its own distribution of rates and shares
array[n_subjects + 1] int first_interval;       // the last entry is n_intervals + 1
array[n_subjects] int<lower=1, upper=n_groups> group;
array[n_intervals] int<lower=1, upper=n_subjects> interval_subject;
array[n_intervals] real<lower=0> days;          // l
array[n_intervals] int<lower=0> contacts;       // reported n
array[n_intervals] int<lower=0> subset;         // reported m

// Intervals with the same covariates and outcome form a case.
int<lower=1> n_cases;
int<lower=1, upper=2> n_subtypes;
int<lower=0> n_strata;                          // values of p0 per subtype; 0 without outcomes
int<lower=0> n_efficacies;                      // vaccine effects per subtype
int<lower=0> n_covariates;
array[n_intervals] int<lower=1, upper=n_cases> interval_case;
array[n_cases] int<lower=0, upper=3> case_outcome;  // escaped, infected (untyped), E, B
array[n_cases] int<lower=1> case_stratum;
matrix[n_cases, n_efficacies] case_vaccine;     // v
matrix[n_cases, n_covariates] case_covariates;  // u, and any others
matrix<lower=0, upper=1>[n_cases, n_subtypes] case_prevalence;  // pi

// Switches.
int<lower=0, upper=2> reporting;                // exact, Poisson, overdispersed
int<lower=0, upper=2> rate_family;              // none (exact reports), log-normal, gamma
int<lower=0, upper=1> has_subset;
int<lower=0, upper=1> correlated;               // 0 fixes rho and gamma at zero
int<lower=0, upper=1> latent;                   // the form: 0 integrated, 1 latent
int<lower=0, upper=1> straighten;               // see ridge.stan; needs phi, sigma2 and rho
int<lower=0, upper=2> output_log_lik;           // none, the total, by subject

// Priors, as {family, first, second, low, high}: see functions/priors.stan.
array[5] real p0_prior;
array[5] real theta_vaccine_prior;
array[5] real theta_subset_prior;
array[n_covariates, 5] real theta_covariate_prior;
array[5] real phi_prior;
array[5] real mu_prior;
array[5] real sigma2_prior;
array[5] real rate_shape_prior;
array[5] real rate_scale_prior;
array[5] real rho_prior;
array[5] real alpha_prior;
array[5] real beta_prior;
array[5] real gamma_prior;

// Numerics of the latent form.
int<lower=4> n_table_nodes;
int<lower=0, upper=1> exact_quantiles;          // 1 inverts once per interval, to check the tables

// Numerics of the integrated form. The latent form uses only the nodes, with steps of 1.
int<lower=1> n_rate_nodes;
int<lower=1> n_share_nodes;
int<lower=1> n_rate_effects;
int<lower=1> n_share_effects;
int<lower=1> n_reports;                         // distinct (group, reported n, reported m)
matrix[n_rate_nodes, 2] rate_nodes;             // log(lambda), and the step there
matrix[n_share_nodes, 2] share_nodes;           // logit(xi), and the step there
array[n_rate_effects] real rate_effects;
array[n_share_effects] real share_effects;
array[n_intervals] int<lower=1, upper=n_reports> interval_report;
// A typical share and its spread, then the binomial probability of the report as a weight per node.
array[n_reports, 2 + n_share_nodes] real reports;
real<lower=0> tolerance;                        // relative size of the terms that may be dropped
