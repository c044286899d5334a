// Vaccine efficacy per infectious contact, adjusted for error in the reported contacts: the model
// of Yang, Gilbert, Longini and Halloran (2008), Ann. Appl. Stat. 2, 1409, with every option of
// vestan as data. Equation numbers are the paper's. vax004.stan is the one to read first.
//
// A *cell* is one interval of one type of contact, and a *series* is a subject's cells of one type.
// A subject's likelihood is a sum of *terms*: one for each *class* that they may be in (a frailty,
// protected or not, their partner's status, a value of a marker that was not measured) and each cell
// in which their infection may have come.
// A term gives each cell a *risk*: an outcome, with the chances per contact that go with it.
// Subjects with the same data share one *profile*.
functions {
#include lib/indexing.stan
#include lib/transmission.stan
#include lib/people.stan
#include lib/priors.stan
#include lib/ridge.stan
#include lib/copula.stan
#include lib/sites.stan
#include lib/markers.stan
#include lib/doses.stan
#include lib/nodes.stan
#include lib/mixture.stan
#include lib/ranges.stan
#include lib/latent.stan
#include lib/integrated.stan
#include lib/kernel.stan
#include lib/markov.stan
}
data {
  // Switches.
  int<lower=1, upper=3> link;            // logit, complementary log-log, log
  int<lower=0> rate_family;              // none (exact reports), log-normal, gamma, mixture
  int<lower=0, upper=2> frailty_family;  // none, gamma, beta
  int<lower=0, upper=1> outside_infects; // 0 if only the subset does
  int<lower=0, upper=1> doses;           // 1 for challenges with doses: see doses.stan
  int<lower=0, upper=1> markov;          // 1 makes scores AR(1) chains, and 0 exchangeable
  int<lower=0, upper=1> latent;          // the form: 0 integrated, 1 latent
  int<lower=0, upper=1> straighten;      // see the transformed parameters
  int<lower=0, upper=1> print_log_lik;   // each subject's, at every evaluation

  // The size of each parameter, which is 0 if the model leaves it out, and its prior: see priors.stan.
  int<lower=0> n_p0, n_theta_vaccine, n_theta_subset, n_theta_covariate, n_prevalence, n_untyped;
  int<lower=0> n_dose_hazard, n_site_sd, n_site_cor, n_site_effect, n_marker_mean, n_marker_sd;
  int<lower=0> n_frailty, n_p0_icc, n_immune, n_protected_share, n_background;
  int<lower=0> n_phi, n_mu, n_sigma2, n_rate_shape, n_rate_scale, n_rho, n_alpha, n_beta, n_gamma;
  int<lower=0> n_mixture_weight, n_mixture_separation, n_mixture_ratio;
  int<lower=0> n_rho_types, n_theta_rate, n_report_factor, n_phi_second, n_second_factor;
  int<lower=0> n_strains, n_efficacies;  // theta_vaccine has n_efficacies for each strain
  array[5] real p0_prior, dose_hazard_prior, untyped_prior;
  array[5] real frailty_prior, p0_icc_prior, immune_prior, protected_share_prior, background_prior;
  array[5] real phi_prior, mu_prior, sigma2_prior, rate_shape_prior, rate_scale_prior, rho_prior;
  array[5] real mixture_weight_prior, mixture_separation_prior, mixture_ratio_prior;
  array[5] real alpha_prior, beta_prior, gamma_prior;
  array[5] real rho_types_prior, report_factor_prior, phi_second_prior, second_factor_prior;
  array[n_prevalence, 5] real prevalence_prior;
  array[n_site_sd, 5] real site_sd_prior;
  array[n_marker_mean, 5] real marker_mean_prior;
  array[n_marker_sd, 5] real marker_sd_prior;

  // The regression is sampled on centred and scaled columns, whose coefficients have independent
  // priors. Each basis takes those to the coefficients of the columns as they are reported.
  int<lower=0> n_theta;                  // theta_vaccine, theta_subset and theta_covariate together
  array[n_theta, 5] real theta_prior;
  array[n_theta_rate, 5] real theta_rate_prior;
  matrix[n_theta, n_theta] theta_basis;
  matrix[n_theta_rate, n_theta_rate] theta_rate_basis;
  // p0_prior is of the risk at these values of the columns, and then of each mean site effect.
  matrix[n_p0 + n_dose_hazard, n_theta + n_site_sd] p0_centre;
  matrix[n_theta, n_site_sd] theta_centre;  // and theta_prior of effects that include those means

  // Sites, or the levels of any other group term: see sites.stan. Each sd has a run of effects.
  array[n_site_sd + 1] int first_site;
  array[n_site_sd] int site_cor_index;   // with the run before, or 0
  array[n_site_sd] int site_centred;     // 1 if the run's mean is in p0_centre or theta_centre
  matrix[n_site_effect, 2] site_guide;
  matrix[n_site_sd, n_site_effect] site_shares;

  // Markers, which are covariates that were measured in some: see markers.stan.
  int<lower=0> n_markers, n_imputations, n_given, n_marker_outputs;
  vector[n_marker_mean] marker_offset;
  matrix[n_marker_mean, n_marker_mean] marker_basis;
  vector[n_markers] marker_origin;
  array[n_markers] int marker_sd_index;  // 0 for a factor
  array[n_markers + 1] int first_output;
  array[n_marker_outputs, n_given + n_markers] int output_coefficient;
  matrix[n_imputations, n_given] imputation_given;
  array[n_markers, n_imputations] int imputation_kind;
  matrix[n_imputations, n_markers] imputation_limit, imputation_score;
  vector[n_imputations] imputation_log_weight;

  // The shape of the ridge and of the long tails: see the transformed parameters. Zeros will do.
  int<lower=1> n_stretches;
  array[straighten * n_rho] matrix[n_stretches, 3] rho_stretch;
  array[n_p0] matrix[n_stretches, 3] p0_stretch;
  array[n_site_sd] matrix[n_stretches, 3] site_sd_stretch;
  array[n_frailty] matrix[n_stretches, 3] frailty_stretch;
  matrix[straighten * n_phi, 3] phi_shear;
  matrix[straighten * n_mu, 3] mu_shear;
  matrix[straighten * n_sigma2, 3] sigma2_shear;

  // Profiles. Each `first_` array ends with one more than its last index.
  int<lower=1> n_subjects, n_profiles, n_types;
  array[n_subjects] int subject_profile;
  array[n_profiles] real copies;         // how many subjects have it
  array[n_profiles] int profile_group;   // of its first type; the other types' follow evenly
  array[n_profiles + 1] int first_cell, first_term;
  vector[n_profiles] log_constant;       // the binomial coefficients that nothing else holds

  // Groups, each with its own distribution of rates and shares. An index of 0 means none.
  int<lower=1> n_groups;
  array[n_groups] int group_type, group_rho, group_shapes, group_gamma;

  // Cells. The counts are the report, the true count and a second report, or -1 if not known.
  // The days are the interval's, and then those that each count covers, times any known bias.
  int<lower=0> n_cells, n_counts, n_scalings;
  array[n_counts, n_cells] int counts;
  array[1 + n_counts, n_cells] real cell_days;
  array[n_cells] int cell_scaling;       // what else multiplies its expected counts
  matrix[n_scalings, n_theta_rate] scaling_covariates;
  array[n_scalings] int scaling_factor, scaling_type;

  // Risks.
  int<lower=1> n_risks, n_escapes, n_weights;
  int<lower=0> n_timed;
  array[n_risks] int risk_p0, risk_frailty, risk_imputation;
  array[n_risks] int risk_subset;                       // 2 if theta_subset applies, and else 1
  matrix[n_risks, n_efficacies + n_theta_covariate] risk_columns;  // the vaccine's, and then the others
  array[n_efficacies + n_theta_covariate] int column_marker;       // the number that multiplies it, or 0
  array[n_site_sd, n_risks] int risk_site;
  vector[n_risks] risk_arm;                             // 1/2 with a vaccine, and -1/2 without
  vector[n_risks] risk_casual;                          // 0 with a steady partner
  matrix[n_risks, n_strains] risk_prevalence;           // pi, 1 if it is a parameter, or that partner's status
  matrix[n_risks, n_strains] risk_background;           // each strain's share of the background
  array[n_risks + 1] int first_escape;                  // a risk's outcome is a weighted sum of escapes
  array[n_strains, n_escapes] int escape_row;           // see outcome_table()
  array[n_escapes] int escape_weight;
  matrix[n_weights, 2] weights;                         // each is a + b * the chance that typing works
  array[2, n_timed] int timed_escape;                   // see timed()
  matrix[n_timed, 2] timed_parts;

  // Classes, and the rules that integrate a frailty: see people.stan.
  int<lower=0> n_classes, n_frailty_points, n_rules;
  array[n_classes] int class_susceptible, class_protection, class_frailty, class_imputation;
  array[n_classes, n_strains] int class_partner;
  matrix[n_classes, n_strains] class_prevalence;
  real<lower=0> fixed_frailty;           // its variance, if that is no parameter
  matrix[n_frailty_points, 2] frailty_points;
  array[n_rules] int rule_size, rule_p0;
  array[n_rules] real rule_bend;

  // Terms. Each has an entry for every cell of its profile, in order. Where the true counts are
  // known, the outcome is among the `counted` instead, with its contacts outside and inside the
  // subset and its days.
  int<lower=0> n_terms, n_entries, n_counted;
  array[n_terms] int term_class;
  array[n_entries] int entry_risk;
  array[n_counted] int counted_term, counted_risk;
  matrix[n_counted, 3] counted_exposure;

  // The integrated form. The latent form uses only the nodes, with steps of 1.
  int<lower=0> n_rate_nodes, n_share_nodes, n_rate_effects, n_share_effects, n_type_factors;
  int<lower=0> n_reports, n_range_tables, n_delta_nodes;
  matrix[n_rate_nodes, 2] rate_nodes;    // log(lambda), and the step there
  matrix[n_share_nodes, 2] share_nodes;  // logit(xi), and the step there
  array[n_rate_effects] real rate_effects;
  array[n_share_effects] real share_effects;
  array[n_type_factors] real type_factors;
  real<lower=0> tolerance;               // relative size of the terms that may be dropped
  // A typical share, its spread, the first and last node with any weight, and then the binomial
  // probability of the subset as a weight per node.
  array[n_reports, 4 + n_share_nodes] real reports;
  // The probability of a range is a sum of `cell_rank` products, of consecutive rows of
  // `range_tables` and of `reports`. See range_probability().
  array[n_range_tables, 1 + n_delta_nodes] real range_tables;
  array[n_delta_nodes, 2] real delta_nodes;  // log(delta), and the step there
  array[n_cells] int cell_report, cell_table, cell_rank;

  // The latent form.
  int<lower=4> n_table_nodes;
  int<lower=0, upper=1> exact_quantiles;   // 1 inverts once per cell, to check the tables
  int<lower=0> n_ranged;                   // cells whose report is a range: see ranges.stan
  array[n_ranged] int ranged_cell;
  array[n_ranged, 6] int ranged_bounds;
  matrix[latent * n_cells, 2] cell_split;  // of all its counts, those outside and inside the subset
  // What the counts say of the log rate and the logit share: see approximate_reports(). A guide
  // has a value, a variance, and 1 if the report's noise adds to them; its place a side and a node.
  matrix[latent * n_cells, 3] rate_guide, share_guide;
  array[2, latent * n_cells] int rate_place, share_place;
}
transformed data {
  int n_series = n_profiles * n_types;
  int n_scores = latent && rate_family ? n_cells + (1 - markov) * n_series : 0;
  array[n_rate_nodes] real log_rate_values = to_array_1d(rate_nodes[:, 1]);
  array[n_share_nodes] real share_values = to_array_1d((n_alpha > 0) * inv_logit(share_nodes[:, 1]));
  array[n_series + 1] int first_of_series = rep_array(n_cells + 1, n_series + 1);
  array[n_cells] int cell_profile, cell_series, cell_group;
  array[n_entries] int entry_cell, entry_term;
  {
    int entry = 0;
    for (i in 1:(n_cells ? n_profiles : 0)) {
      int n = (first_cell[i + 1] - first_cell[i]) %/% n_types;
      for (c in first_cell[i]:(first_cell[i + 1] - 1)) {
        int earlier_types = (c - first_cell[i]) %/% n;
        cell_profile[c] = i;
        cell_series[c] = (i - 1) * n_types + earlier_types + 1;
        cell_group[c] = profile_group[i] + earlier_types * (n_groups %/% n_types);
        first_of_series[cell_series[c]] = first_cell[i] + earlier_types * n;
      }
      for (term in first_term[i]:(first_term[i + 1] - 1)) {
        for (c in first_cell[i]:(first_cell[i + 1] - 1)) {
          entry += 1;
          entry_cell[entry] = c;
          entry_term[entry] = term;
        }
      }
    }
  }
}
parameters {
  // Each `_free` becomes the parameter of that name below.
  vector[n_p0] p0_free;
  vector[n_dose_hazard] dose_hazard_free;
  vector[n_theta] theta_free;
  vector[n_site_sd] site_sd_free;
  vector<lower=-1, upper=1>[n_site_cor] site_cor;
  vector[n_site_effect] site_effect_free;
  vector[n_marker_mean] marker_mean_free;
  vector<lower=0>[n_marker_sd] marker_sd;
  vector<lower=0, upper=1>[n_prevalence] prevalence;
  vector<lower=untyped_prior[4], upper=untyped_prior[5]>[n_untyped] untyped;
  // How people differ.
  vector[n_frailty] frailty_free;
  vector<lower=p0_icc_prior[4], upper=p0_icc_prior[5]>[n_p0_icc] p0_icc;
  vector<lower=immune_prior[4], upper=immune_prior[5]>[n_immune] immune;
  vector<lower=protected_share_prior[4], upper=protected_share_prior[5]>[n_protected_share] protected_share;
  vector<lower=0>[n_background] background;
  // Behaviour and its reports, equations 7 and 8.
  vector[n_phi] phi_free;
  vector[n_mu] mu_free;
  vector[n_sigma2] sigma2_free;
  vector<lower=rate_shape_prior[4], upper=rate_shape_prior[5]>[n_rate_shape] rate_shape;
  vector<lower=0>[n_rate_scale] rate_scale;
  vector<lower=mixture_weight_prior[4], upper=mixture_weight_prior[5]>[n_mixture_weight] mixture_weight;
  vector<lower=mixture_separation_prior[4], upper=mixture_separation_prior[5]>[n_mixture_separation] mixture_separation;
  vector<lower=0>[n_mixture_ratio] mixture_ratio;
  vector[n_rho] rho_free;
  vector<lower=alpha_prior[4], upper=alpha_prior[5]>[n_alpha] alpha;  // the share is Beta(alpha, beta)
  vector<lower=beta_prior[4], upper=beta_prior[5]>[n_beta] beta;
  vector<lower=gamma_prior[4], upper=gamma_prior[5]>[n_gamma] gamma;  // correlation of a subject's shares
  vector<lower=rho_types_prior[4], upper=rho_types_prior[5]>[n_rho_types] rho_types;
  vector[n_theta_rate] theta_rate_free;
  vector<lower=0>[n_report_factor] report_factor;
  vector<lower=phi_second_prior[4], upper=phi_second_prior[5]>[n_phi_second] phi_second;
  vector<lower=0>[n_second_factor] second_factor;
  // The latent form's normal scores of lambda and xi: see exchangeable_scores().
  vector[n_scores] rate_latent;
  vector[n_alpha ? n_scores : 0] share_latent;
}
transformed parameters {
  vector[n_p0] p0;                    // transmission per infectious contact with no effects
  vector[n_dose_hazard] dose_hazard;  // in its place, -log(1 - p0) per unit of dose
  // Log odds ratios, in the units of the user's columns: ve = 1 - exp(theta_vaccine).
  vector[n_theta_vaccine] theta_vaccine;
  vector[n_theta_subset] theta_subset;
  vector[n_theta_covariate] theta_covariate;
  vector[n_theta_rate] theta_rate = linear_predictor(theta_rate_basis, theta_rate_free);
  // The data seldom rule out that these two are 0, so their logarithms have long tails.
  vector[n_site_sd] site_sd = exp(stretched(site_sd_free, site_sd_stretch)[:, 1]);
  vector[n_frailty] frailty = exp(stretched(frailty_free, frailty_stretch)[:, 1]);  // a variance
  vector[n_site_effect] site_effect = site_effects(
      site_effect_free, site_sd, site_cor, first_site, site_cor_index, site_centred, site_guide)[:, 1];
  vector[n_marker_mean] marker_mean = marker_offset + linear_predictor(marker_basis, marker_mean_free);
  vector[n_phi] phi = phi_free;           // reports come closer to Poisson as it grows
  vector[n_mu] mu = mu_free;              // mean of the log contact rate per day
  vector[n_sigma2] sigma2 = sigma2_free;  // its variance
  vector[n_rho] rho = rho_free;           // its correlation within a subject
  {
    vector[n_site_sd] site_mean = linear_predictor(site_shares, site_effect);
    vector[n_theta] theta = linear_predictor(theta_basis, theta_free) - linear_predictor(theta_centre, site_mean);
    vector[n_p0 + n_dose_hazard] to_centre = linear_predictor(p0_centre, append_row(theta, site_mean));
    theta_vaccine = head(theta, n_theta_vaccine);
    theta_subset = tail(head(theta, n_theta - n_theta_covariate), n_theta_subset);
    theta_covariate = tail(theta, n_theta_covariate);
    if (n_dose_hazard) {  // what is sampled is the log of the dose that infects half, at the centre
      dose_hazard = hazard_of_half(fixed_frailty + sum(frailty)) * exp(-dose_hazard_free - to_centre);
    } else {  // few infections give the logit of p0 a long tail
      p0 = from_link(link, to_link(link, bounded(stretched(p0_free, p0_stretch)[:, 1], p0_prior)) - to_centre);
    }
  }
  if (straighten) {
    // A subject's reports vary because the rate does, by sigma2 * (1 - rho), and because of
    // reporting error, by about 1 / phi. The data fix the sum far better than its parts, which
    // makes a curved ridge that NUTS does not follow to its ends. So we sample the log of the sum,
    // the balance of its parts, the log variance between subjects and a subject's log mean rate.
    // The shears take out what is left of the curve, and the stretch shortens the balance's tails.
    // All but the stretch preserve volume, and the model and its priors are unchanged.
    vector[n_types] balance = stretched(rho_free, rho_stretch)[:, 1];
    vector[n_types] log_error = phi_free + shear(balance, phi_shear) + log_inv_logit(balance);
    mu = mu_free + shear(balance[group_type], mu_shear);
    sigma2 = sigma2_free + shear(balance[group_type], sigma2_shear);
    rho = add_to(balance - log_error, group_type, sigma2 * n_types / n_groups);
    phi = -log_error - log(phi_prior[5]);
    sigma2 -= log_inv_logit(rho)[group_type] + log(sigma2_prior[5]);
  }
  phi = bounded(phi, phi_prior);
  rho = bounded(rho, rho_prior);
  sigma2 = bounded(sigma2, sigma2_prior);
  if (straighten) {
    mu -= sigma2 .* (1 - rho[group_type]) / 2;
  }
}
model {
  vector[n_profiles] log_lik;  // with every normalising constant
  matrix[sum(rule_size), 2] frailties;
  vector[n_p0 + n_dose_hazard] baseline = append_row(to_link(link, p0), log(dose_hazard));
  array[n_strains, 3] vector[n_risks] by_strain;
  matrix[n_escapes, 4] outcomes;
  vector[n_terms] log_weight;
  real no_hazard = 0;  // one node of Stan's expression graph, however often it is used
  matrix[n_imputations, n_markers + 1] markers = rep_matrix(no_hazard, n_imputations, n_markers + 1);
  if (n_markers) {
    markers = imputed(marker_mean, marker_sd, marker_origin, marker_sd_index, first_output, output_coefficient,
                      imputation_given, imputation_kind, imputation_limit, imputation_score);
  }
  if (n_rules) {
    frailties = frailty_nodes(frailty_family, fixed_frailty + sum(frailty) + sum(p0_icc), p0, frailty_points,
                              rule_size, rule_p0, rule_bend);
  }

  // Equations 1, 2 and 5: the chance that one contact infects, outside and inside the subset.
  for (s in 1:n_strains) {
    int n_strata = rows(baseline) %/% n_strains;
    vector[n_efficacies] efficacy = head(tail(theta_vaccine, (n_strains - s + 1) * n_efficacies), n_efficacies);
    vector[n_risks] effect
        = with_markers(risk_columns, append_row(efficacy, theta_covariate), column_marker, markers, risk_imputation)
          + (frailty_family == 2 ? to_link(link, frailties[:, 1])[risk_frailty]
                                 : segment(baseline, (s - 1) * n_strata + 1, n_strata)[risk_p0]);
    for (k in 1:n_site_sd) {
      effect += site_cor_index[k] ? risk_arm .* site_effect[risk_site[k]] : site_effect[risk_site[k]];
    }
    by_strain[s] = rep_array(rep_vector(no_hazard, n_risks), 3);
    for (side in (2 - outside_infects):2) {
      vector[n_risks] p = doses ? exp(effect) : from_link(
          link, side == 2 && n_theta_subset ? effect + append_row(0, theta_subset)[risk_subset] : effect);
      if (frailty_family == 1) {
        p = -expm1(fmax(frailties[risk_frailty, 1] .* log1m(p), -30));
      }
      if (n_prevalence) {
        p = p .* (1 + risk_casual * (prevalence[s] - 1));
      }
      by_strain[s, side] = risk_prevalence[:, s] .* p;
    }
    if (n_background) {
      by_strain[s, 3] = background[1] / (doses ? 1 : 365.25) * risk_background[:, s] .* exp(with_markers(
          risk_columns, append_row(efficacy, 0 * theta_covariate), column_marker, markers, risk_imputation));
      if (frailty_family == 1) {
        by_strain[s, 3] = by_strain[s, 3] .* frailties[risk_frailty, 1];
      }
    }
  }

  // Equations 3, 4 and 6: each risk's outcome, and each term's class and known counts.
  outcomes = outcome_table(by_strain, escape_row, (weights * [1, 1 - sum(untyped)]')[escape_weight]);
  log_weight = (pick(frailties[:, 2], class_frailty, 0)
                + pick(markers[:, n_markers + 1] + imputation_log_weight, class_imputation, 0)
                + log_class_probability(class_susceptible, pick(protected_share, class_protection, 0),
                                        sum(immune), class_partner, class_prevalence, prevalence))[term_class];
  if (doses) {
    log_weight += log_dose_response(outcomes, first_escape, counted_term, counted_risk, counted_exposure,
                                    n_terms, fixed_frailty + sum(frailty));
  } else if (n_counted) {
    log_weight = add_to(log_weight, counted_term, log_outcomes(
        timed(as_hazards(outcomes), timed_escape, timed_parts), first_escape, counted_risk, counted_exposure));
  }
  if (n_timed) {
    outcomes = timed(outcomes, timed_escape, timed_parts);
  }

  if (rate_family == 0) {
    log_lik = log_sum_runs(log_weight, first_term);
  } else {
    // The measurement error submodel (section 3.1.2).
    matrix[n_groups, 5] by_group = rep_matrix(0, n_groups, 5);  // rho, gamma, and each count's phi
    matrix[n_scalings, 4] scales;  // of the true contacts, and of each count
    matrix[n_rate_nodes, 2 * n_groups] rate_scores;
    matrix[n_share_nodes, 2 * n_groups] share_scores = rep_matrix(0, n_share_nodes, 2 * n_groups);
    vector[n_groups] group_alpha = pick(alpha, group_shapes, 1);
    vector[n_groups] group_beta = pick(beta, group_shapes, 1);
    matrix[n_mixture_weight, 5] mixture;
    vector[1] between_types = rep_vector(sum(rho_types), 1);
    by_group[:, 1] = pick(rho, group_rho, 0);
    by_group[:, 2] = pick(gamma, group_gamma, 0);
    by_group[:, 3] = pick(phi, group_type, 0);
    by_group[:, 5] = pick(phi_second, group_type, 0);
    scales = rep_matrix(exp(linear_predictor(scaling_covariates, theta_rate)), 4);
    if (n_report_factor) {
      scales[:, 2] = scales[:, 1] .* report_factor[scaling_factor];
    }
    if (n_second_factor) {
      scales[:, 4] = scales[:, 2] .* second_factor[scaling_type];
    }
    if (rate_family == 1) {
      rate_scores = lognormal_node_scores(rate_nodes, mu, sigma2);
    } else if (rate_family == 2) {
      rate_scores = node_scores(2, rate_nodes, rate_shape, rate_scale);
    } else if (n_mixture_weight) {
      mixture = [mu', sigma2', mixture_weight', mixture_separation', mixture_ratio']';
      rate_scores = mixture_node_scores(rate_nodes, mixture);
    }
    if (n_alpha) {
      share_scores = node_scores(1, share_nodes, group_alpha, group_beta);
    }

    if (latent) {
      array[1 + n_counts] vector[n_cells] log_days;
      vector[n_cells] log_rate;
      vector[n_cells] logit_share = rep_vector(-700, n_cells);
      vector[n_cells] by_cell;
      vector[n_cells] expected;
      vector[n_groups] noise_mean = rep_vector(0, n_groups);
      vector[n_groups] noise_variance = rep_vector(0, n_groups);
      matrix[n_cells, 2] evidence;
      matrix[n_cells, 3] score;
      matrix[n_cells, 3] exposure;
      for (j in 1:(1 + n_counts)) {
        log_days[j] = log(to_vector(cell_days[j])) + pick(log(scales[:, j]), cell_scaling, 0);
      }
      if (n_phi) {
        noise_mean = (digamma(phi) - log(phi))[group_type];
        noise_variance = trigamma(phi)[group_type];
      }

      // Equation 7: the rates, and the counts.
      evidence = approximate_reports(
          rate_guide[:, 1] - log_days[1] - rate_guide[:, 3] .* (noise_mean[cell_group] + log_days[2] - log_days[1]),
          rate_guide[:, 2] + rate_guide[:, 3] .* noise_variance[cell_group],
          rate_place[1], rate_scores, rate_nodes[:, 1], rate_place[2], cell_group);
      score = markov ? markov_scores(rate_latent, by_group[:, 1], evidence, first_of_series, cell_group)
                     : exchangeable_scores(rate_latent, by_group[:, 1], evidence, first_of_series, cell_series, cell_group);
      if (rate_family == 1) {
        log_rate = mu[cell_group] + sqrt(sigma2)[cell_group] .* score[:, 1];
      } else if (rate_family == 2) {
        log_rate = from_scores(2, score[:, 1], rate_shape, rate_scale, cell_group, n_table_nodes, exact_quantiles);
      } else {
        log_rate = mixture_from_scores(score[:, 1], mixture, cell_group);
      }
      by_cell = score[:, 2];
      for (j in 1:n_counts) {
        by_cell += log_count_probability(counts[j], log_rate + log_days[1 + j], by_group[cell_group, 2 + j]);
      }
      log_lik = rep_vector(0, n_profiles);
      if (n_rho_types) {
        log_lik = log_common_factor(to_matrix(score[first_of_series[:n_series], 3], n_types, n_profiles), rho_types[1]);
      }

      // Equation 8: the shares, by inverting inc_beta, and the subsets.
      if (n_alpha) {
        evidence = approximate_reports(share_guide[:, 1], share_guide[:, 2], share_place[1], share_scores,
                                       share_nodes[:, 1], share_place[2], cell_group);
        score = markov ? markov_scores(share_latent, by_group[:, 2], evidence, first_of_series, cell_group)
                       : exchangeable_scores(share_latent, by_group[:, 2], evidence, first_of_series, cell_series, cell_group);
        logit_share = from_scores(1, score[:, 1], group_alpha, group_beta, cell_group, n_table_nodes, exact_quantiles);
        by_cell += score[:, 2] + cell_split[:, 1] .* log1m_inv_logit(logit_share)
                   + cell_split[:, 2] .* log_inv_logit(logit_share);
      }
      for (k in 1:n_ranged) {
        int c = ranged_cell[k];
        by_cell[c] += log_range_probability(ranged_bounds[k], log_rate[c] + log_days[2, c], logit_share[c],
                                            by_group[cell_group[c], 3]);
      }

      // The outcomes, with the true counts summed out.
      expected = exp(log_rate + log_days[1]);
      exposure[:, 2] = expected .* inv_logit(logit_share);
      exposure[:, 1] = expected - exposure[:, 2];
      exposure[:, 3] = to_vector(cell_days[1]);
      log_weight = add_to(log_weight, entry_term, log_outcomes(outcomes, first_escape, entry_risk, exposure[entry_cell]));
      log_lik = add_to(log_lik, cell_profile, by_cell) + log_sum_runs(log_weight, first_term);
    } else if (markov) {
      log_lik = markov_log_lik(
          outcomes, log_weight, scales, rate_scores, share_scores, by_group, first_cell, first_term,
          profile_group, entry_risk, first_escape, cell_scaling, counts, cell_days, cell_report, cell_table, cell_rank,
          log_rate_values, share_values, reports, range_tables, delta_nodes, tolerance);
    } else {
      // The next line chooses between two functions with the same arguments and result:
      //   integrated_log_lik      is the Stan code above. It runs anywhere, and may be edited.
      //   integrated_log_lik_cpp  is 200 to 500 times faster, and runs only in `vestan fit`.
      log_lik = integrated_log_lik_cpp(
          outcomes, log_weight, scales, rate_scores, share_scores, by_group, between_types, first_cell,
          first_term, profile_group, copies, entry_risk, first_escape, cell_scaling, counts, cell_days, cell_report,
          cell_table, cell_rank, log_rate_values, share_values, reports, range_tables, delta_nodes,
          rate_effects, share_effects, type_factors, n_types, tolerance);
    }
  }
  target += sum(log_lik[subject_profile]) + sum(log_constant[subject_profile]);
  if (print_log_lik) {
    print("log_lik ", (log_lik + log_constant)[subject_profile]);
  }

  // Equation 9: the priors.
  vector[n_p0] central = bounded(stretched(p0_free, p0_stretch)[:, 1], p0_prior);
  target += log_prior_of(central, p0_prior) + log_priors_of(theta_free, theta_prior);
  target += log_prior_of(exp(dose_hazard_free), dose_hazard_prior) + sum(dose_hazard_free);
  target += log_priors_of(site_sd, site_sd_prior) + sum(site_effects(
      site_effect_free, site_sd, site_cor, first_site, site_cor_index, site_centred, site_guide)[:, 2]);
  target += log_priors_of(marker_mean_free, marker_mean_prior) + log_priors_of(marker_sd, marker_sd_prior);
  if (link == 2) {  // a hazard much beyond this would round p0 to 1
    target += -0.125 * dot_self(fdim(-log1m(p0), 20));
  }
  target += log_priors_of(prevalence, prevalence_prior) + log_prior_of(untyped, untyped_prior);
  target += log_prior_of(frailty, frailty_prior) + log_prior_of(p0_icc, p0_icc_prior);
  target += log_prior_of(immune, immune_prior) + log_prior_of(protected_share, protected_share_prior);
  target += log_prior_of(background, background_prior);
  target += log_prior_of(phi, phi_prior) + log_prior_of(mu, mu_prior) + log_prior_of(sigma2, sigma2_prior);
  target += log_prior_of(rate_shape, rate_shape_prior) + log_prior_of(rate_scale, rate_scale_prior);
  target += log_prior_of(mixture_weight, mixture_weight_prior) + log_prior_of(mixture_ratio, mixture_ratio_prior);
  target += log_prior_of(mixture_separation, mixture_separation_prior);
  target += log_prior_of(rho, rho_prior) + log_prior_of(gamma, gamma_prior);
  target += log_prior_of_shapes(alpha, beta, alpha_prior, beta_prior);
  target += log_prior_of(rho_types, rho_types_prior) + log_priors_of(theta_rate_free, theta_rate_prior);
  target += log_prior_of(report_factor, report_factor_prior) + log_prior_of(second_factor, second_factor_prior);
  target += log_prior_of(phi_second, phi_second_prior);
  // These six got their bounds by hand.
  target += log_jacobian_of_bounded(central, p0_prior) + sum(stretched(p0_free, p0_stretch)[:, 2]);
  target += sum(stretched(frailty_free, frailty_stretch)) + sum(stretched(site_sd_free, site_sd_stretch));
  target += log_jacobian_of_bounded(phi, phi_prior) + log_jacobian_of_bounded(sigma2, sigma2_prior)
            + log_jacobian_of_bounded(rho, rho_prior);
  if (straighten) {
    target += sum(stretched(rho_free, rho_stretch)[:, 2]);
  }
}
