// The same likelihood in C++: kernel/subject_loop.hpp, which vestan compiles in place of this body.
vector integrated_log_lik_cpp(
    matrix outcomes, vector log_weight, matrix scales, matrix rate_scores, matrix share_scores,
    matrix by_group, vector rho_types, array[] int first_cell, array[] int first_term,
    array[] int group, data array[] real copies, array[] int entry_risk, array[] int first_escape,
    array[] int cell_scaling, array[,] int counts, data array[,] real days, array[] int cell_report,
    array[] int cell_table, array[] int cell_rank, data array[] real log_rate_nodes, data array[] real share_nodes,
    data array[,] real reports, data array[,] real range_tables, data array[,] real delta_nodes,
    data array[] real rate_effects, data array[] real share_effects,
    data array[] real type_factors, int n_types, data real tolerance) {
  fatal_error("integrated_log_lik_cpp needs vestan's C++. Without vestan, call integrated_log_lik.");
}
