// Calls the shared functions on given inputs, so that tests can compare them with other libraries.
functions {
#include lib/transmission.stan
#include lib/priors.stan
#include lib/copula.stan
#include lib/latent.stan
#include lib/ranges.stan
}
data {
  int n;
  int family;
  vector[n] x;
  matrix[2, 4] outcome;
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
      result[k] = log_outcomes(outcome, {1, 3}, {1}, [[first * (1 - x[k]), first * x[k], 30]])[1];
      // What thinning replaces: the explicit sum over the true counts.
      for (total in 0:150) {
        for (m in 0:total) {
          other[k] += exp(poisson_lpmf(total | first) + binomial_lpmf(m | total, x[k])
                          + log_outcomes(as_hazards(outcome), {1, 3}, {1}, [[total - m, m, 30.0]])[1]);
        }
      }
      other[k] = log(other[k]);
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
    matrix[4, 2] evidence = second * [[3, 1], [0, 0], [40, -25], [0.5, 2]];
    matrix[4, 3] scores = task == 5
        ? exchangeable_scores(x, [first]', evidence, {1, 2, 5}, {1, 2, 2, 2}, {1, 1, 1, 1})
        : markov_scores(x, [first]', evidence, {1, 2, 5}, {1, 1, 1, 1});
    // An AR(1) chain has no effects, so their part of x is just standard normal.
    result[:5] = append_row(scores[:, 1], sum(scores[:, 2]) + (task == 5 ? 0 : std_normal_lpdf(x[5:6])));
  }
}
