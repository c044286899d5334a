// The regression submodel (section 3.1.1), with the true counts n and m summed out.
//
// A contact infects with probability prevalence * p: `inside` for the m contacts in the subset,
// and `outside` for the other n - m. Unreported sources infect at the rate `background` a day.
// Each outcome of equations 4 and 6 is a weighted sum of chances of escape, which are consecutive
// rows of an outcome table. Its columns are weight, outside, inside and background.

// The sum of the effects that apply to each row. Either argument may be empty.
vector linear_predictor(data matrix predictors, vector theta) {
  if (rows(theta) == 0 || rows(predictors) == 0) {
    return rep_vector(0, rows(predictors));
  }
  return predictors * theta;
}

// Equation 1: the scale on which effects add up. The links are logit, complementary log-log and log.
vector to_link(int link, vector p) {
  if (link == 1) {
    return logit(p);
  }
  return link == 2 ? log(-log1m(p)) : log(p);
}

vector from_link(int link, vector effect) {
  if (link == 1) {
    return inv_logit(effect);
  } else if (link == 2) {
    return -expm1(-fmin(exp(effect), 33));  // which stays below 1
  }
  if (max(effect) >= 0) {
    reject("the log link gives a probability of ", exp(max(effect)));
  }
  return exp(effect);
}

// Equation 6. `by_strain` holds each strain's outside, inside and background for every risk. An
// escape is from strain s at the risk numbered row[s] - 1, and not from that strain if this is 0.
// Indexing adds nothing to Stan's expression graph, as products with 0 and 1 would.
matrix outcome_table(array[,] vector by_strain, array[,] int row, vector weight) {
  real none = 0;
  matrix[rows(weight), 4] table = rep_matrix(none, rows(weight), 4);
  table[:, 1] = weight;
  for (s in 1:size(by_strain)) {
    for (k in 1:3) {
      vector[rows(weight)] own = append_row(0, by_strain[s, k])[row[s]];
      if (s > 1) {  // a contact transmits each strain independently
        own = table[:, 1 + k] + (k < 3 ? own .* (1 - table[:, 1 + k]) : own);
      }
      table[:, 1 + k] = own;
    }
  }
  return table;
}

// For known counts, an outcome table with the hazard of one contact in place of its chance.
//
// Expected counts need no such step. By Poisson thinning m and n - m are independent Poisson
// counts, so the mean of (1 - chance)^count is exactly exp(-chance * expected).
matrix as_hazards(matrix outcomes) {
  matrix[rows(outcomes), 4] table = outcomes;
  table[:, 2:3] = -log1m(outcomes[:, 2:3]);
  return table;
}

// Outcomes of only a part of an interval, as of its last day. The row escape[1] then holds for the
// first of `parts` of the interval, and the row escape[2], which escapes every strain, for the second.
matrix timed(matrix outcomes, array[,] int escape, data matrix parts) {
  matrix[rows(outcomes), 4] table = outcomes;
  for (k in 1:rows(parts)) {
    for (j in 2:4) {
      table[escape[1, k], j] = parts[k, 1] * outcomes[escape[1, k], j] + parts[k, 2] * outcomes[escape[2, k], j];
    }
  }
  return table;
}

// Equations 3 to 6: the log probability of the outcome of risk[k], after
// exposure[k]: the contacts outside the subset, those inside it, and the days.
vector log_outcomes(matrix outcomes, array[] int first_escape, array[] int risk, matrix exposure) {
  matrix[rows(outcomes), 3] hazard = outcomes[:, 2:4];
  vector[size(risk)] log_escape;
  for (k in 1:size(risk)) {
    int r = first_escape[risk[k]];
    int last = first_escape[risk[k] + 1] - 1;
    real first = hazard[r, 1] * exposure[k, 1] + hazard[r, 2] * exposure[k, 2] + hazard[r, 3] * exposure[k, 3];
    log_escape[k] = -first;
    if (last > r) {  // an infection, without cancellation where it is unlikely
      real relative = 1e-300;
      for (j in (r + 1):last) {
        relative += outcomes[j, 1]
                    * expm1(first - (hazard[j, 1] * exposure[k, 1] + hazard[j, 2] * exposure[k, 2]
                                     + hazard[j, 3] * exposure[k, 3]));
      }
      log_escape[k] += log(fmax(sum(outcomes[r:last, 1]) + relative, 1e-300));
    }
  }
  return log_escape;
}
