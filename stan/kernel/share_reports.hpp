// The distinct reports of the subset, and their moments given the share effect.

namespace vestan {

// The mean of the report's probability times a power of (share - centre), at each share effect.
struct Moment {
  double *value, *adjoint;
  Moment* next;  // the next power, if it has been needed
};

struct ShareReport {
  const double* weight;
  double centre, spread;
  Range nodes;
  int group;
  Moment* moments;
};

template <int W>
class ShareReports {
  typedef Lanes<W> L;

 public:
  VESTAN_INLINE ShareReports(const Data& data, std::vector<CopulaKernel<W>>& kernels,
                             Arena& lasting)
      : data_(data), kernels_(kernels), lasting_(lasting), n_nodes_(data.share_nodes.size()),
        n_effects_(data.share_effects.size()), weight_(lasting.take(n_nodes_)),
        nothing_(lasting.zeros(n_effects_)),
        reports_(data.reports.size(), nullptr) {}

  VESTAN_INLINE ShareReport& at(int index, int group) {
    if (!reports_[index]) {
      const double* row = data_.reports[index].data();
      const Range nodes{int(row[2]) - 1, int(row[3])};
      reports_[index] = lasting_.make(ShareReport{row + 4, row[0], row[1], nodes, group, nullptr});
      used_.push_back(reports_[index]);
    }
    return *reports_[index];
  }

  // Each is computed on first use. Ask for the powers in order.
  VESTAN_INLINE Moment& moment(ShareReport& report, int power) {
    Moment** found = &report.moments;
    for (int r = 0; r < power; ++r) found = &(*found)->next;
    if (!*found) {
      *found = lasting_.make(Moment{lasting_.zeros(n_effects_), lasting_.zeros(n_effects_), nullptr});
      for (int r = 0; r <= power; ++r) raise(report, r);
      kernels_[report.group].to_effects(weight_, report.nodes, (*found)->value, {0, n_effects_});
    }
    return **found;
  }

  // Carries the moments' adjoints to the kernels.
  VESTAN_INLINE void propagate() {
    for (const ShareReport* report : used_) {
      int power = 0;
      for (const Moment* moment = report->moments; moment;) {  // three at a time
        const double* adjoints[3];
        for (const double*& adjoint : adjoints) {
          adjoint = moment ? moment->adjoint : nothing_;
          moment = moment ? moment->next : nullptr;
        }
        for (int r = power ? power - 2 : 0; r <= power; ++r) raise(*report, r);
        kernels_[report->group].add_quadratic_adjoint(weight_, data_.share_nodes.data(), report->centre,
                                                      report->nodes, adjoints);
        power += 3;
      }
    }
  }

 private:
  // Takes weight_ to the weights of `power`, from those of the power before.
  VESTAN_INLINE void raise(const ShareReport& report, int power) {
    const double *share = data_.share_nodes.data(), *own = report.weight, centre = report.centre;
    double* weight = weight_;
    const Range nodes = report.nodes;
    if (power == 0) std::copy(own + nodes.first, own + nodes.last, weight + nodes.first);
    else for (int k = nodes.first; k < nodes.last; ++k) weight[k] *= share[k] - centre;
  }

  const Data& data_;
  std::vector<CopulaKernel<W>>& kernels_;
  Arena& lasting_;
  int n_nodes_, n_effects_;
  double *weight_, *nothing_;
  std::vector<ShareReport*> reports_, used_;
};

}  // namespace vestan
