// Moving values between the levels of general.stan.

// x[index], with `otherwise` where the index is 0 or x is empty.
vector pick(vector x, array[] int index, real otherwise) {
  vector[size(index)] picked = rep_vector(otherwise, size(index));
  for (k in 1:(rows(x) ? size(index) : 0)) {
    if (index[k] > 0) {
      picked[k] = x[index[k]];
    }
  }
  return picked;
}

// `totals`, with each of `values` added to the entry that `index` names.
vector add_to(vector totals, array[] int index, vector values) {
  vector[rows(totals)] sums = totals;
  for (k in 1:size(index)) {
    sums[index[k]] += values[k];
  }
  return sums;
}

// The log_sum_exp of each run of `values`, where run k starts at first[k].
vector log_sum_runs(vector values, array[] int first) {
  vector[size(first) - 1] sums;
  for (k in 1:rows(sums)) {
    sums[k] = first[k + 1] - first[k] == 1 ? values[first[k]]
                                           : log_sum_exp(values[first[k]:(first[k + 1] - 1)]);
  }
  return sums;
}
