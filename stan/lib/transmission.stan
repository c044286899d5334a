// The regression submodel (section 3.1.1), with the true counts n and m summed out.
//
// A contact infects with probability prevalence * p: `inside` for the m contacts in the subset,
// and `outside` for the other n - m. Unreported sources infect at the rate `background` a day.
// Each outcome of equations 4 and 6 is a weighted sum of chances of escape, which a row of an
// outcome table holds as four columns each: weight, outside, inside and background.

// The sum of the effects that apply to each row. Either argument may be empty.
vector linear_predictor(data matrix predictors, vector theta) {
  if (rows(theta) == 0) {
    return rep_vector(0, rows(predictors));
  }
  return predictors * theta;
}

// Equation 1: the transmission probability per infectious contact, under each link.
vector transmission_probability(int link, vector p0, vector effect) {
  vector[rows(p0)] p;
  if (link == 1) {
    return inv_logit(logit(p0) + effect);
  } else if (link == 2) {  // complementary log-log
    return -expm1(log1m(p0) .* exp(effect));
  }
  p = p0 .* exp(effect);
  if (max(p) >= 1) {
    reject("the log link gives a probability of ", max(p));
  }
  return p;
}

// Equation 6. `by_strain` holds each strain's outside, inside and background, and escape j is
// from the strains that escaped[j] marks. Its weight is weight[j] * [1, typed]'.
matrix outcome_table(array[] matrix by_strain, data array[] matrix escaped,
                     data array[] matrix weight, real typed) {
  int n = rows(weight[1]);
  matrix[n, 4 * size(weight)] table;
  for (j in 1:size(weight)) {
    matrix[n, 3] joined = rep_matrix(0, n, 3);
    for (s in 1:size(by_strain)) {
      matrix[n, 3] own = diag_pre_multiply(escaped[j, :, s], by_strain[s]);
      if (s > 1) {  // a contact transmits each strain independently
        own[:, 1:2] = own[:, 1:2] .* (1 - joined[:, 1:2]);
      }
      joined += own;
    }
    table[:, 4 * j - 3] = weight[j, :, 1] + typed * weight[j, :, 2];
    table[:, (4 * j - 2):(4 * j)] = joined;
  }
  return table;
}

// Equations 3 to 6: the log probability of the outcome in row risk[k] of the table, after
// exposure[k]: the contacts outside the subset, those inside it, and the days.
//
// If `thinned`, the contacts are expected ones. By Poisson thinning m and n - m are independent
// Poisson counts, so the mean of (1 - chance)^count is exactly exp(-chance * expected).
vector log_outcomes(matrix outcomes, array[] int risk, matrix exposure, int thinned) {
  matrix[rows(outcomes), cols(outcomes)] hazard = outcomes;
  vector[size(risk)] log_escape;
  for (j in 1:(thinned ? 0 : cols(outcomes) %/% 4)) {
    hazard[:, (4 * j - 2):(4 * j - 1)] = -log1m(outcomes[:, (4 * j - 2):(4 * j - 1)]);
  }
  for (k in 1:size(risk)) {
    int r = risk[k];
    real first = hazard[r, 2] * exposure[k, 1] + hazard[r, 3] * exposure[k, 2] + hazard[r, 4] * exposure[k, 3];
    log_escape[k] = -first;
    if (outcomes[r, 5] != 0) {  // an infection, without cancellation where it is unlikely
      real weights = outcomes[r, 1];
      real relative = 1e-300;
      for (j in 2:(cols(outcomes) %/% 4)) {
        weights += outcomes[r, 4 * j - 3];
        relative += outcomes[r, 4 * j - 3]
                    * expm1(first - (hazard[r, 4 * j - 2] * exposure[k, 1] + hazard[r, 4 * j - 1] * exposure[k, 2]
                                     + hazard[r, 4 * j] * exposure[k, 3]));
      }
      log_escape[k] += log(fmax(weights + relative, 1e-300));
    }
  }
  return log_escape;
}
