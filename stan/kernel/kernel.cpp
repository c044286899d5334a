// run() of problem.hpp. It needs nothing of Stan, so it is compiled once for all programs.
#include <boost/math/special_functions/digamma.hpp>
#include <boost/math/special_functions/gamma.hpp>

#include "problem.hpp"
#include "lanes.hpp"
#include "arena.hpp"
#include "copula_kernel.hpp"
#include "exact_counts.hpp"
#include "count_reports.hpp"
#include "share_reports.hpp"
#include "intervals.hpp"
#include "expansion.hpp"
#include "series.hpp"
#include "singles.hpp"
#include "single_table.hpp"
#include "separated_shares.hpp"
#include "separable.hpp"
#include "shared_tables.hpp"
#include "likelihood.hpp"
#include "batches.hpp"
