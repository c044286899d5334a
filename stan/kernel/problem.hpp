// What integrated_log_lik() is given, and where its derivatives go. general.stan describes each.
#include <memory>
#include <vector>

namespace vestan {

typedef std::vector<int> Ints;
typedef std::vector<double> Reals;

// The arguments that are data, in order. Indices start at 1.
#define VESTAN_DATA(X)                                                                          \
  X(vestan::Ints, first_cell) X(vestan::Ints, first_term) X(vestan::Ints, group)                \
  X(vestan::Reals, copies) X(vestan::Ints, entry_risk) X(vestan::Ints, first_escape)            \
  X(vestan::Ints, cell_scaling)                                                                 \
  X(std::vector<vestan::Ints>, counts) X(std::vector<vestan::Reals>, days)                      \
  X(vestan::Ints, cell_report) X(vestan::Ints, cell_table) X(vestan::Ints, cell_rank)           \
  X(vestan::Reals, log_rate_nodes) X(vestan::Reals, share_nodes)                                \
  X(std::vector<vestan::Reals>, reports) X(std::vector<vestan::Reals>, range_tables)            \
  X(std::vector<vestan::Reals>, delta_nodes) X(vestan::Reals, rate_effects)                     \
  X(vestan::Reals, share_effects) X(vestan::Reals, type_factors) X(int, n_types)                \
  X(double, tolerance)

// `reports` in single precision and without its zeros, as less to fetch from memory.
struct PackedReports {
  struct Head { float spread; int first, last, origin; };  // node k's weight is at origin + k
  std::vector<Head> heads;
  std::vector<float> weights;

  explicit PackedReports(const std::vector<Reals>& reports) : weights(reports.empty() ? 0 : reports[0].size()) {
    for (const Reals& row : reports) {
      const int first = row[2] - 1, last = row[3];
      heads.push_back({float(row[1]), first, last, int(weights.size()) - first});
      weights.insert(weights.end(), row.begin() + 4 + first, row.begin() + 4 + last);
    }
  }
};

constexpr int kMostBatches = 24;

struct Memo;

struct Data {
#define VESTAN_MEMBER(type, name) type name;
  VESTAN_DATA(VESTAN_MEMBER)
  std::vector<long> first_entry;  // of each profile, from 0
  PackedReports packed;
  mutable std::shared_ptr<Memo> memos[kMostBatches];  // what each batch keeps from one evaluation to the next
};

// The place of a column-major matrix in the array of all inputs, or of their derivatives.
struct Block {
  long first;
  int rows, cols;
  long at(int row, int col = 0) const { return first + long(col) * rows + row; }
};

// The columns of `outcomes`, and of `by_group`.
enum { kWeight, kOutside, kInside, kBackground };
enum { kRho, kGamma, kPhi };

struct Blocks { Block outcomes, log_weight, scales, rate_scores, share_scores, by_group, rho_types; };

struct Problem : Blocks {
  Problem(const Blocks& blocks, const Data& data, const double* input)
      : Blocks(blocks), data(data), input(input) {}

  const Data& data;
  const double* input;

  int n_profiles() const { return data.group.size(); }
  int n_groups() const { return by_group.rows; }
  long n_inputs() const { return rho_types.first + 1; }

  // Column 0 scales a cell's true contacts, and column 1 + j its count j. -1 if nothing does.
  long scale_at(int cell, int col) const {
    return scales.rows ? scales.at(data.cell_scaling[cell] - 1, col) : -1;
  }
  double scaled_days(int cell, int col) const {
    return data.days[col][cell] * (scales.rows ? input[scale_at(cell, col)] : 1);
  }
};

// Sets each profile's log likelihood. With `weights`, adds the derivatives of their weighted sum
// to `partials`.
void run(const Problem& p, double* log_lik, const double* weights, double* partials);

}  // namespace vestan
