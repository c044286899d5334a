// A parameter that the switches leave out has size zero.
int has_share = has_subset && reporting > 0;
int n_phi = reporting == 2;
int n_lognormal = rate_family == 1 ? n_groups : 0;
int n_gamma = rate_family == 2 ? n_groups : 0;
int n_beta = has_share ? n_groups : 0;
int n_rho = correlated && reporting > 0;
int n_share_correlation = correlated && has_share;
int n_latent_rates = latent && reporting > 0 ? n_intervals + n_subjects : 0;
int n_latent_shares = latent && has_share ? n_intervals + n_subjects : 0;

array[n_intervals] int interval_group = group[interval_subject];
// The expected report is the rate times these days, which carry any bias of the reports.
array[n_intervals] real report_days = to_array_1d(to_vector(days) .* case_report_factor[interval_case]);
vector[n_intervals] log_days = log(to_vector(report_days));
array[count_zeros(interval_range)] int exact = positions_of_zeros(interval_range);
array[n_rate_nodes] real log_rate_values = to_array_1d(rate_nodes[:, 1]);
array[n_share_nodes] real share_values = to_array_1d(has_share * inv_logit(share_nodes[:, 1]));

// What each report says of its rate and share: see approximate_reports().
vector[n_intervals] count = fmax(to_vector(contacts), 0.7);
vector[n_intervals] inside = fmax(to_vector(subset), 0.7);
vector[n_intervals] outside = fmax(to_vector(contacts) - to_vector(subset), 0.7);
vector[n_intervals] reported_log_rate = log(count) - log_days;
vector[n_intervals] reported_logit = log(inside ./ outside);
array[n_intervals] int rate_node = nearest_nodes(reported_log_rate, rate_nodes[:, 1]);
array[n_intervals] int share_node = nearest_nodes(reported_logit, share_nodes[:, 1]);
vector[n_intervals] range_variance = rep_vector(0, n_intervals);
array[n_intervals] int rate_side;
array[n_intervals] int share_side;
for (t in 1:n_intervals) {
  rate_side[t] = contacts[t] == 0 ? -1 : 2;
  share_side[t] = contacts[t] == 0 ? 0 : subset[t] == 0 ? -1 : subset[t] == contacts[t] ? 1 : 2;
  if (interval_range[t] > 0) {
    array[6] int bounds = ranges[interval_range[t]];
    if (bounds[1] < bounds[2]) {
      rate_side[t] = bounds[2] < max_count() ? 2 : bounds[1] > 0;
      range_variance[t] = bounds[2] < max_count() ? square(log((bounds[2] + 1.0) / (bounds[1] + 1))) / 12 : 0;
    }
    share_side[t] = 0;
  }
}
