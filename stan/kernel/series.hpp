// The product of a series' tables over both subject effects, and its reverse pass.

namespace vestan {

template <int W>
class SeriesSums {
  typedef Lanes<W> L;
  typedef typename L::V V;

 public:
  VESTAN_INLINE SeriesSums(Expansion<W>& expansion, double tolerance, Arena& scratch)
      : expansion_(expansion), tolerance_(tolerance), scratch_(scratch) {}

  // Sets `series.joint` in windows that hold its mass. Returns its total, or 0 if there is none.
  // The likelihood is that total over the product of the intervals' scales.
  VESTAN_INLINE double sum(Series& series) {
    if (!find_window(series.a) || !find_window(series.b)) return 0;
    const int before = expansion_.products.size();
    double total;
    do {
      series.b.window.last = series.b.window.first + L::round_up(series.b.window.size());
      expansion_.products.resize(before);
      for (Interval& interval : series) expansion_.expand(series, interval);
      total = multiply_tables(series);
      if (!(total > 0 && total < 1e300)) return 0;
    } while (widen_windows(series, total));
    return total;
  }

  // The joint, summed over the share effect, at the a-th rate effect of the window.
  static VESTAN_INLINE double margin(const Series& series, int a) {
    const int column = series.a.window.size() * W;
    V total{};
    for (int b = 0, c = a * W; b < series.b.window.size(); b += W, c += column)
      total += L::load(series.joint + c);
    return L::sum(total);
  }

  // `seeds[a]` is the adjoint of margin(a).
  VESTAN_INLINE void differentiate(const Series& series, const double* seeds, double* gradient) {
    const Range as = series.a.window, bs = series.b.window;
    const int cells = as.size() * bs.size(), column = as.size() * W;
    double *after = series.joint, *d_u = scratch_.zeros(series.a.size);
    for (int c = 0; c < cells; c += column)
      for (int a = 0; a < as.size(); ++a) L::store(after + c + a * W, V{} + seeds[a]);
    for (int t = series.size - 1; t >= 0; --t) {
      const Interval& interval = series.intervals[t];
      double* d_table = interval.before;
      const double *table = interval.table, scale = interval.scale;
      for (int c = 0; c < cells; c += W) {
        L::store(d_table + c, L::load(d_table + c) * L::load(after + c) * scale);
        L::store(after + c, L::load(after + c) * L::load(table + c));
      }
      for (int r = interval.products.first; r < interval.products.last; ++r) {
        const Product& product = expansion_.products[r];
        const double *u = product.u + as.first, *v = product.v + bs.first;
        for (int b = 0; b < bs.size(); b += W) {
          const double* cell = d_table + b * as.size();
          V d_v = L::load(product.d_v + bs.first + b);
          for (int a = 0; a < as.size(); ++a) d_v += u[a] * L::load(cell + a * W);
          L::store(product.d_v + bs.first + b, d_v);
        }
        for (int a = 0; a < as.size(); ++a) {
          V sum{};
          for (int b = 0, c = a * W; b < bs.size(); b += W, c += column)
            sum += L::load(d_table + c) * L::load(v + b);
          d_u[as.first + a] = L::sum(sum);
        }
        expansion_.differentiate(series, interval, r, d_u, gradient);
      }
    }
  }

 private:
  VESTAN_INLINE bool find_window(Effect& effect) const {
    if (!std::isfinite(effect.guess[0])) return false;
    effect.window = L::trim(effect.guess, {0, effect.size}, tolerance_);
    effect.peak = std::max_element(effect.guess + effect.window.first,
                                   effect.guess + effect.window.last) - effect.guess;
    return effect.window.size() > 0;
  }

  // The sum over both effects of the prior times every interval's table. Each table is
  // scaled to one at the peak. Tables are stored as columns of W share effects.
  VESTAN_INLINE double multiply_tables(Series& series) {
    const Range as = series.a.window, bs = series.b.window;
    const int cells = as.size() * bs.size();
    double *joint = scratch_.take(cells), *cell = joint;
    for (int b = bs.first; b < bs.last; b += W)
      for (int a = as.first; a < as.last; ++a, cell += W)
        L::store(cell, series.a.prior[a] * L::load(series.b.prior + b));
    for (Interval& interval : series) {
      const Product* first = &expansion_.products[interval.products.first];
      const Product* last = first + interval.products.size();
      double peak = 0;
      for (const Product* t = first; t != last; ++t) peak += t->u[series.a.peak] * t->v[series.b.peak];
      interval.scale = 1 / std::max(std::fabs(peak), 1e-200);
      interval.table = scratch_.take(cells);
      interval.before = joint;
      joint = scratch_.take(cells);
      for (int b = bs.first, column = 0; b < bs.last; b += W, column += as.size() * W) {
        double* table = interval.table + column;
        for (const Product* t = first; t != last; ++t) {
          const V v = interval.scale * L::load(t->v + b);
          const double* u = t->u + as.first;
          if (t == first)
            for (int a = 0; a < as.size(); ++a) L::store(table + a * W, u[a] * v);
          else
            for (int a = 0; a < as.size(); ++a)
              L::store(table + a * W, L::load(table + a * W) + u[a] * v);
        }
      }
      const double *before = interval.before, *table = interval.table;
      for (int c = 0; c < cells; c += W) L::store(joint + c, L::load(before + c) * L::load(table + c));
    }
    series.joint = joint;
    V total{};
    for (int c = 0; c < cells; c += W) total += L::load(joint + c);
    return L::sum(total);
  }

  // Widens a window whose edge holds much more mass than the guess that placed it.
  VESTAN_INLINE bool widen(Effect& effect, double first_mass, double last_mass) const {
    const Range old = effect.window;
    const auto surprising = [&](double mass, int at) {
      return mass > 20 * std::max(std::fabs(effect.guess[at]), tolerance_);
    };
    const int more = old.size() / 2 + 1;
    if (surprising(first_mass, old.first)) effect.window.first = std::max(old.first - more, 0);
    if (old.last < effect.size && surprising(last_mass, old.last - 1)) effect.window.last += more;
    effect.window.last = std::min(effect.window.last, effect.size);
    if (effect.window.first < old.first || effect.window.last > old.last) return true;
    effect.window = old;
    return false;
  }

  // The windows come from the leading products alone, which frequent transmission can mislead.
  VESTAN_INLINE bool widen_windows(Series& series, double total) const {
    const int column = series.a.window.size() * W, cells = series.a.window.size() * series.b.window.size();
    const double* joint = series.joint;
    double first_b = 0, last_b = 0;
    for (int c = 0; c < column; c += W) first_b += joint[c], last_b += joint[cells - 1 - c];
    const double first_a = margin(series, 0), last_a = margin(series, series.a.window.size() - 1);
    const bool wider_a = widen(series.a, first_a / total, last_a / total);
    const bool wider_b = widen(series.b, first_b / total, last_b / total);
    if (wider_a || wider_b) series.b.window.last = std::min(series.b.window.last, series.b.size);
    return wider_a || wider_b;
  }

  Expansion<W>& expansion_;
  double tolerance_;
  Arena& scratch_;
};

}  // namespace vestan
