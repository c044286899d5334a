// Vaccine efficacy per infectious injection with a shared needle, by HIV subtype: the VAX003
// model of Yang, Gilbert, Longini and Halloran (2008), Ann. Appl. Stat. 2, 1409.
// Equation numbers are the paper's. The subset is the injections with a shared needle, and no
// other injection infects. With n_subtypes = 1 this is the model without subtypes, equation 5.
functions {
#include functions/transmission.stan
#include functions/priors.stan
#include functions/copula.stan
#include functions/nodes.stan
#include functions/latent.stan
#include functions/ranges.stan
#include functions/subject_loop.stan

  // Equation 6: each case's outcome, in terms of the chance that one shared needle infects.
  // With `untyped`, the chance that typing fails, a double infection is untypeable too, and the
  // four outcomes sum to one.
  matrix outcome_table(matrix p0, matrix theta_vaccine, vector theta_covariate,
                       vector uncertain_prevalence, vector untyped, int link, array[] int outcome,
                       array[] int stratum, data matrix vaccine, data matrix covariates,
                       data matrix known_prevalence) {
    int n = size(outcome);
    matrix[n, rows(untyped) ? 12 : 6] table = rep_matrix(0, n, rows(untyped) ? 12 : 6);
    matrix[n, 2] chance = rep_matrix(0, n, 2);  // of E, and of B
    real typed = 1 - sum(untyped);
    if (rows(p0) > 0) {  // outcomes are modelled
      for (s in 1:cols(p0)) {
        vector[n] effect = linear_predictor(vaccine, theta_vaccine[:, s])
                           + linear_predictor(covariates, theta_covariate);
        chance[:, s] = known_prevalence[:, s] .* transmission_probability(link, p0[stratum, s], effect);
        if (rows(uncertain_prevalence) > 0) {
          chance[:, s] = chance[:, s] * uncertain_prevalence[s];
        }
      }
    }
    for (c in 1:n) {
      real either = chance[c, 1] + chance[c, 2] - chance[c, 1] * chance[c, 2];
      if (outcome[c] == 0) {
        table[c, 1:6] = escaped(0, either);
      } else if (outcome[c] > 1) {  // typed as one subtype, so the other was escaped
        table[c, 1:6] = [typed, 0, chance[c, outcome[c] == 2 ? 2 : 1], -typed, 0, either];
      } else if (rows(untyped) == 0) {  // untypeable
        table[c] = infected(0, 0, 0, either);
      } else {  // infected, less the two typed outcomes
        table[c] = [1, 0, 0, -typed, 0, chance[c, 1], -typed, 0, chance[c, 2], 2 * typed - 1, 0, either];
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
  // Transmission per infectious shared needle without vaccine; the columns are E and B.
  matrix<lower=p0_prior[4], upper=p0_prior[5]>[n_strata, n_subtypes] p0;
  // Log odds ratios of transmission. The efficacy is 1 - exp(theta_vaccine).
  matrix[n_efficacies, n_subtypes] theta_vaccine;
  vector[n_covariates] theta_covariate;  // the first is incarceration
  vector<lower=0, upper=1>[n_prevalences] prevalence;  // if it is uncertain
  vector<lower=untyped_prior[4], upper=untyped_prior[5]>[n_untyped] untyped;
#include blocks/measurement_parameters.stan
}
transformed parameters {
#include blocks/ridge.stan
}
model {
  int by_subject = 0;
  vector[1] log_lik;
  matrix[n_cases, n_untyped ? 12 : 6] outcomes = outcome_table(
      p0, theta_vaccine, theta_covariate, prevalence, untyped, link,
      case_outcome, case_stratum, case_vaccine, case_covariates, case_prevalence);
#include blocks/likelihood.stan
  target += log_lik[1];
#include blocks/shared_priors.stan
  for (k in 1:n_efficacies) {
    target += log_prior_of(theta_vaccine[k]', theta_vaccine_prior[k]);
  }
  target += log_prior_of(untyped, untyped_prior);
}
generated quantities {
  vector[output_log_lik == 2 ? n_subjects : output_log_lik] log_lik;
  if (output_log_lik) {
    int by_subject = output_log_lik == 2;
    matrix[n_cases, n_untyped ? 12 : 6] outcomes = outcome_table(
        p0, theta_vaccine, theta_covariate, prevalence, untyped, link,
        case_outcome, case_stratum, case_vaccine, case_covariates, case_prevalence);
#include blocks/likelihood.stan
  }
}
