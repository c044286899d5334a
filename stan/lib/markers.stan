// Markers: the covariates in mi(), which are constant within a subject and were measured in some.
//
// A number is normal, and a factor is a multinomial logit, given the subject's other columns and
// the markers before it. An *imputation* gives every marker of a subject a value. The likelihood
// sums over a subject's imputations, which are the levels of a factor or nodes for a number.

// For each imputation, the value of each number less its origin, and last the log chance or density
// of what it says. A number has one output, its mean, and a factor a log odds for each later level.
//
// For a factor `kind` is the level. For a number it is 1 if it was measured as `limit`, 2 if it is
// unknown, and 3 or 4 if it is below or above `limit`. It is then at that normal `score` of its
// distribution. A kind of 0 is a marker that this subject's arm does not have.
matrix imputed(vector coefficients, vector sd, data vector origin, array[] int sd_index,
               array[] int first_output, array[,] int output_coefficient, data matrix given,
               array[,] int kind, data matrix limit, data matrix score) {
  int n_markers = rows(origin);
  real none = 0;
  matrix[rows(given), n_markers + 1] found = rep_matrix(none, rows(given), n_markers + 1);
  for (m in 1:n_markers) {
    matrix[rows(given), first_output[m + 1] - first_output[m]] output;
    for (j in 1:cols(output)) {
      vector[cols(given) + n_markers] own = pick(coefficients, output_coefficient[first_output[m] + j - 1], 0);
      output[:, j] = linear_predictor(given, head(own, cols(given)));
      for (earlier in 1:(m - 1)) {
        output[:, j] += own[cols(given) + earlier] * found[:, earlier];
      }
    }
    for (i in 1:rows(given)) {
      if (kind[m, i] == 0) {
        continue;
      } else if (sd_index[m] == 0) {
        found[i, n_markers + 1] += log_softmax(append_row(0, output[i]'))[kind[m, i]];
      } else if (kind[m, i] == 1) {
        found[i, m] = limit[i, m] - origin[m];
        found[i, n_markers + 1] += normal_lpdf(limit[i, m] | output[i, 1], sd[sd_index[m]]);
      } else if (kind[m, i] == 2) {
        found[i, m] = fma(sd[sd_index[m]], score[i, m], output[i, 1]) - origin[m];
      } else {
        real signed_sd = kind[m, i] == 3 ? sd[sd_index[m]] : -sd[sd_index[m]];
        real log_chance = log(erfc((output[i, 1] - limit[i, m]) / (signed_sd * sqrt2())) / 2 + 1e-300);
        real log_beyond = log(erfc((kind[m, i] == 3 ? -1 : 1) * score[i, m] / sqrt2()) / 2);
        found[i, m] = output[i, 1] - origin[m]
                      + signed_sd * score_of_log_probability(fmin(log_chance + log_beyond, -1e-15));
        found[i, n_markers + 1] += log_chance;
      }
    }
  }
  return found;
}

// The linear predictor, where a column with a `marker` is still to be multiplied by that number.
vector with_markers(data matrix columns, vector theta, array[] int marker, matrix values,
                    array[] int imputation) {
  vector[rows(columns)] total;
  for (m in 0:(cols(values) - 1)) {
    vector[rows(theta)] own = rep_vector(0, rows(theta));
    for (j in 1:rows(theta)) {
      own[j] = marker[j] == m ? theta[j] : 0;
    }
    total = m == 0 ? linear_predictor(columns, own) : total + linear_predictor(columns, own) .* values[imputation, m];
  }
  return total;
}
