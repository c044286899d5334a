// Changes of variable that make the ridge of general.stan easy to sample. Their constants are data,
// fitted to the trial before sampling. Whatever they are, the posterior stays the same.

// Each x plus a sum of smooth steps, and the log slope of that map, as two columns. A row of
// `steps` has a place, a sharpness and a height.
matrix stretched(vector x, array[] matrix steps) {
  matrix[rows(x), 2] moved;
  for (k in 1:rows(x)) {
    vector[rows(steps[k])] risen = inv_logit((x[k] - steps[k][:, 1]) .* steps[k][:, 2]);
    moved[k, 1] = x[k] + dot_product(risen, steps[k][:, 3]);
    moved[k, 2] = log1p(dot_product(risen .* (1 - risen), steps[k][:, 2] .* steps[k][:, 3]));
  }
  return moved;
}

// A cubic in inv_logit(balance), with no constant.
vector shear(vector balance, matrix coefficients) {
  vector[rows(balance)] w = inv_logit(balance);
  return w .* (coefficients[:, 1] + w .* (coefficients[:, 2] + w .* coefficients[:, 3]));
}
