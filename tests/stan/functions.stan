// Calls the shared functions on given inputs, so that tests can compare them with other libraries.
functions {
#include functions/transmission.stan
#include functions/priors.stan
#include functions/copula.stan
#include functions/latent.stan
#include functions/ranges.stan
}
data {
  int n;
  int family;
  vector[n] x;
  row_vector[6] outcome;
  array[5] real prior;
  array[6] int bounds;
  int task;
}
parameters {
  real first;
  real second;
}
model {
  target += sum(normal_scores(family, x, first, second)[:, 1]);
}
generated quantities {
  vector[n] result = rep_vector(0, n);
  vector[n] other = rep_vector(0, n);
  if (task == 1) {
    result = normal_scores(family, x, first, second)[:, 1];
    other = normal_scores(family, x, first, second)[:, 2];
  } else if (task == 2) {
    result = from_scores(family, x, [first]', [second]', rep_array(1, n), 60, 0);
    other = from_scores(family, x, [first]', [second]', rep_array(1, n), 60, 1);
  } else if (task == 3) {
    for (k in 1:n) {
      result[k] = log_outcome_thinned(outcome, first, x[k]);
      other[k] = log_outcome_summed(outcome, first, x[k], 150);
    }
  } else if (task == 4) {
    for (k in 1:n) {
      result[k] = prior[1] == 8 ? log_prior_of_shapes(x[k:k], [first]', prior, prior)
                                : log_prior_of(x[k:k], prior);
    }
  } else if (task == 6) {
    for (k in 1:n) {
      result[k] = log_range_probability(bounds, x[k], first, second);
    }
  } else {
    // x holds 4 intervals and 2 subjects. The evidence is arbitrary, and scaled by `second`.
    result[:5] = exchangeable_scores(x, first, second * [[3, 1], [0, 0], [40, -25], [0.5, 2]],
                                     {1, 2, 5}, {1, 2, 2, 2});
  }
}
