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
#include functions/subject_loop.stan

  // Equation 6: each case's outcome, in terms of the chance that one shared needle infects.
  matrix outcome_table(matrix p0, matrix theta_vaccine, vector theta_covariate,
                       array[] int outcome, array[] int stratum, matrix vaccine, matrix covariates,
                       matrix prevalence) {
    matrix[size(outcome), 6] table = rep_matrix(escaped(0, 0), size(outcome));
    if (rows(p0) == 0) {  // outcomes are not modelled
      return table;
    }
    for (c in 1:size(outcome)) {
      vector[2] chance = [0, 0]';  // of E, and of B
      real either;
      for (s in 1:cols(p0)) {
        real effect = sum(vaccine[c]' .* theta_vaccine[:, s]) + sum(covariates[c]' .* theta_covariate);
        chance[s] = prevalence[c, s] * transmission_probability(p0[stratum[c], s], effect);
      }
      either = chance[1] + chance[2] - chance[1] * chance[2];
      if (outcome[c] == 0) {
        table[c] = escaped(0, either);
      } else if (outcome[c] == 1) {  // untypeable
        table[c] = infected(0, 0, 0, either);
      } else {  // typed as one subtype, so the other was escaped
        table[c] = infected(0, chance[outcome[c] == 2 ? 2 : 1], 0, either);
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
#include blocks/measurement_parameters.stan
}
transformed parameters {
#include blocks/ridge.stan
}
model {
  int by_subject = 0;
  vector[1] log_lik;
  matrix[n_cases, 6] outcomes = outcome_table(
      p0, theta_vaccine, theta_covariate,
      case_outcome, case_stratum, case_vaccine, case_covariates, case_prevalence);
#include blocks/likelihood.stan
  target += log_lik[1];
#include blocks/shared_priors.stan
}
generated quantities {
  vector[output_log_lik == 2 ? n_subjects : output_log_lik] log_lik;
  if (output_log_lik) {
    int by_subject = output_log_lik == 2;
    matrix[n_cases, 6] outcomes = outcome_table(
        p0, theta_vaccine, theta_covariate,
        case_outcome, case_stratum, case_vaccine, case_covariates, case_prevalence);
#include blocks/likelihood.stan
  }
}
