// The prior submodel (section 3.1.3). A prior is data: {family, first, second, low, high}.
// The bounds low and high are applied where the parameter is declared, or by bounded().

// The log prior of the entries of x, up to a constant.
real log_prior_of(vector x, array[] real prior) {
  real family = prior[1];
  if (rows(x) == 0 || family == 0) {  // flat between the bounds
    return 0;
  } else if (family == 1) {
    return normal_lpdf(x | prior[2], prior[3]);
  } else if (family == 2) {
    return lognormal_lpdf(x | prior[2], prior[3]);
  } else if (family == 3) {
    return beta_lpdf(x | prior[2], prior[3]);
  } else if (family == 4) {  // shape and rate
    return gamma_lpdf(x | prior[2], prior[3]);
  } else if (family == 5) {  // Jeffreys, for a variance or a scale
    return -sum(log(x));
  } else if (family == 6) {  // Jeffreys, for phi
    return 0.5 * sum(log(trigamma(x) - inv(x)));
  } else if (family == 9) {  // the square root is exponential, with this rate
    return -sum(prior[2] * sqrt(x) + 0.5 * log(x));
  } else if (family != 7) {
    reject("unknown prior family ", family);
  }
  return 0.5 * sum(log(x .* trigamma(x) - 1));  // Jeffreys, for the shape of a gamma rate
}

// The same with a prior for each entry.
real log_priors_of(vector x, array[,] real priors) {
  real total = 0;
  for (k in 1:rows(x)) {
    vector[1] own = x[k:k];
    total += log_prior_of(own, priors[k]);
  }
  return total;
}

// The prior of the share's beta distribution. Family 8 is the joint Jeffreys prior of equation 9.
real log_prior_of_shapes(vector alpha, vector beta, array[] real alpha_prior,
                         array[] real beta_prior) {
  if (alpha_prior[1] == 8) {
    return 0.5 * sum(log(trigamma(alpha) .* trigamma(beta)
                         - trigamma(alpha + beta) .* (trigamma(alpha) + trigamma(beta))));
  }
  return log_prior_of(alpha, alpha_prior) + log_prior_of(beta, beta_prior);
}

// What <lower=low, upper=high> does in a declaration: the transform, and its log Jacobian.
vector bounded(vector free, array[] real prior) {
  return prior[4] + (prior[5] - prior[4]) * inv_logit(free);
}

real log_jacobian_of_bounded(vector x, array[] real prior) {
  return sum(log(x - prior[4]) + log(prior[5] - x));
}
