// Vaccine efficacy per infectious sexual contact, adjusted for error in the reported contacts:
// the VAX004 model of Yang, Gilbert, Longini and Halloran (2008), Ann. Appl. Stat. 2, 1409.
// Equation numbers are the paper's. The subset is the contacts with a condom.
functions {
#include functions/transmission.stan
#include functions/priors.stan
#include functions/copula.stan
#include functions/nodes.stan
#include functions/latent.stan
#include functions/ranges.stan
#include functions/subject_loop.stan

  // Equations 3 and 4: each case's outcome, in terms of the chance that one contact infects.
  matrix outcome_table(vector p0, vector theta_vaccine, vector theta_subset, vector theta_covariate,
                       vector uncertain_prevalence, int link, array[] int outcome,
                       array[] int stratum, data matrix vaccine, data matrix covariates,
                       data matrix known_prevalence) {
    int n = size(outcome);
    matrix[n, 6] table = rep_matrix(escaped(0, 0), n);
    if (rows(p0) > 0) {  // outcomes are modelled
      vector[n] prevalence = known_prevalence[:, 1] * prod(uncertain_prevalence);
      vector[n] effect = linear_predictor(vaccine, theta_vaccine)
                         + linear_predictor(covariates, theta_covariate);
      vector[n] no_condom = prevalence .* transmission_probability(link, p0[stratum], effect);
      vector[n] condom = prevalence .* transmission_probability(link, p0[stratum], effect + sum(theta_subset));
      for (c in 1:n) {
        table[c] = outcome[c] == 0 ? escaped(no_condom[c], condom[c]) : infected(0, 0, no_condom[c], condom[c]);
      }
    }
    return table;
  }
}
data {
#include blocks/data.stan
}
transformed data {
#include blocks/transformed_data.stan
}
parameters {
  // Transmission per infectious contact, without vaccine or condom.
  vector<lower=p0_prior[4], upper=p0_prior[5]>[n_strata] p0;
  // Log odds ratios of transmission. The efficacy is 1 - exp(theta_vaccine).
  vector[n_efficacies] theta_vaccine;
  vector[n_strata > 0 && has_subset] theta_subset;
  vector[n_covariates] theta_covariate;
  vector<lower=0, upper=1>[n_prevalences] prevalence;  // if it is uncertain
#include blocks/measurement_parameters.stan
}
transformed parameters {
#include blocks/ridge.stan
}
model {
  int by_subject = 0;
  vector[1] log_lik;
  matrix[n_cases, 6] outcomes = outcome_table(
      p0, theta_vaccine, theta_subset, theta_covariate, prevalence, link,
      case_outcome, case_stratum, case_vaccine, case_covariates, case_prevalence);
#include blocks/likelihood.stan
  target += log_lik[1];
#include blocks/shared_priors.stan
  for (k in 1:n_efficacies) {
    target += log_prior_of(theta_vaccine[k:k], theta_vaccine_prior[k]);
  }
  target += log_prior_of(theta_subset, theta_subset_prior);
}
generated quantities {
  vector[output_log_lik == 2 ? n_subjects : output_log_lik] log_lik;
  if (output_log_lik) {
    int by_subject = output_log_lik == 2;
    matrix[n_cases, 6] outcomes = outcome_table(
        p0, theta_vaccine, theta_subset, theta_covariate, prevalence, link,
        case_outcome, case_stratum, case_vaccine, case_covariates, case_prevalence);
#include blocks/likelihood.stan
  }
}
