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

// Reports that are not two numbers: categories, top-coded or missing. For those, `contacts` and
// `subset` above are only typical values. See functions/ranges.stan for the six bounds.
int<lower=0> n_ranges;
array[n_intervals] int<lower=0, upper=n_ranges> interval_range;  // 0 if the report is two numbers
array[n_ranges, 6] int ranges;

// Intervals with the same covariates and outcome form a case.
int<lower=1> n_cases;
int<lower=1, upper=2> n_subtypes;
int<lower=0> n_strata;                          // values of p0 per subtype; 0 without outcomes
int<lower=0> n_efficacies;                      // vaccine effects per subtype
int<lower=0> n_covariates;
int<lower=0, upper=n_subtypes> n_prevalences;   // 0 if the prevalence is known
int<lower=0, upper=1> n_untyped;                // 1 models double infections and failed typing
array[n_intervals] int<lower=1, upper=n_cases> interval_case;
array[n_cases] int<lower=0, upper=3> case_outcome;  // escaped, infected (untyped), E, B
array[n_cases] int<lower=1> case_stratum;
matrix[n_cases, n_efficacies] case_vaccine;     // v
matrix[n_cases, n_covariates] case_covariates;  // u, and any others
matrix<lower=0, upper=1>[n_cases, n_subtypes] case_prevalence;  // pi, or 1 if it is a parameter
vector<lower=0>[n_cases] case_report_factor;    // reported over true contacts, in the mean

// Switches.
int<lower=1, upper=3> link;                     // logit, complementary log-log, log
int<lower=0, upper=2> reporting;                // exact, Poisson, overdispersed
int<lower=0, upper=2> rate_family;              // none (exact reports), log-normal, gamma
int<lower=0, upper=1> has_subset;
int<lower=0, upper=1> correlated;               // 0 fixes rho and gamma at zero
int<lower=0, upper=1> latent;                   // the form: 0 integrated, 1 latent
int<lower=0, upper=1> straighten;               // see ridge.stan; needs phi, sigma2 and rho
int<lower=0, upper=2> output_log_lik;           // none, the total, by subject

// Priors, as {family, first, second, low, high}: see functions/priors.stan.
array[5] real p0_prior;
array[n_efficacies, 5] real theta_vaccine_prior;
array[5] real theta_subset_prior;
array[n_covariates, 5] real theta_covariate_prior;
array[n_prevalences, 5] real prevalence_prior;
array[5] real untyped_prior;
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
real<lower=0> tolerance;                        // relative size of the terms that may be dropped
array[n_subjects] int<lower=1, upper=n_subjects> schedule;  // an order with like subjects together
// A typical share, its spread, the first and last node with any weight, and then the binomial
// probability of the reported subset as a weight per node.
array[n_reports, 4 + n_share_nodes] real reports;
array[n_intervals] int<lower=1, upper=n_reports> interval_report;
// The probability of a range is a sum of `interval_rank` products, of consecutive rows of
// `range_tables` and of `reports`. See range_probability() in functions/subject_loop.stan.
int<lower=0> n_range_tables;
int<lower=0> n_delta_nodes;
array[n_range_tables, reporting == 2 ? 1 + n_delta_nodes : n_rate_nodes] real range_tables;
array[n_delta_nodes, 2] real delta_nodes;       // log(delta), and the step there
array[n_intervals] int<lower=0, upper=n_range_tables> interval_table;  // 0 if the count is exact
array[n_intervals] int<lower=1> interval_rank;
