// Entry points to the filters and the simulator. Parameters are on the working scale.
#include "gaussian/sampler.h"
#include "glue.h"
#include "simulate/simulator.h"

using namespace sdebridge;
using Rcpp::_;
using Rcpp::List;
using Rcpp::NumericMatrix;
using Rcpp::NumericVector;

namespace {

// An array of draws by rows by states, on the user's scale.
class Draws {
 public:
  Draws(int draws, int rows, const Traits& traits) : draws_(draws), rows_(rows), traits_(traits) {
    require(draws >= 0, "the number of draws is negative");
    require_memory(1.0 * draws * rows * traits.n_states(), "The draws");
    values_ = NumericVector(Rcpp::Dimension(draws, rows, traits.n_states()));
  }

  // Every row of the node gets the states in the first lane of `states`.
  void set(int draw, const Grid& grid, int node, ConstRows states) {
    for (int row = grid.first_row(node); row < grid.end_row(node); ++row) {
      for (R_xlen_t i = 0; i < traits_.n_states(); ++i) {
        values_[draw + draws_ * (row + rows_ * i)] = traits_.states[i].natural_value(*states[i]);
      }
    }
  }

  const NumericVector& values() const { return values_; }

 private:
  R_xlen_t draws_;
  R_xlen_t rows_;
  const Traits& traits_;
  NumericVector values_;
};

// A filter's problem and settings. `tuning` also has its `level`, whether it is `coupled`, and
// perhaps a `centre` from which to find the guide.
struct Setup {
  Setup(SEXP core, const List& list, const NumericVector& values,
        Horizon horizon = Horizon::kAllData)
      : session(read_session(core)),
        tuning(read_tuning(list)),
        parameters(as_parameters(read_parameters(values, session.traits()))),
        problem(horizon == Horizon::kAllData && list.containsElementNamed("centre")
                    ? session.problem_near(
                          read_parameters(field<NumericVector>(list, "centre"), session.traits()),
                          tuning, read_vector(values))
                    : session.problem(tuning, read_vector(values), {}, horizon)),
        settings{field<int>(list, "level"), tuning.particles, field<bool>(list, "coupled"),
                 tuning.backward, tuning.metropolis} {}

  Filter filter(bool draws_paths, Context& context) const {
    FilterSettings own = settings;
    own.draws_paths = draws_paths;
    Filter made(problem, own, context);
    made.set_parameters(parameters);
    return made;
  }

  Session& session;
  Tuning tuning;
  Parameters parameters;
  Problem problem;
  FilterSettings settings;
};

}  // namespace

// A row for each series, and a column for each filter.
// [[Rcpp::export(rng = false)]]
SEXP core_log_likelihoods(SEXP core, const Rcpp::List& tuning,
                          const Rcpp::NumericVector& parameters, int count, double seed,
                          double first_stream, int threads) {
  return guarded([&] {
    require(count >= 0, "the number of filters is negative");
    const Setup setup(core, tuning, parameters);
    const Grid& grid = *setup.problem.grid;
    MatrixXd results = MatrixXd::Zero(grid.n_series(), count);
    const auto run = [&](int i, Context& context) {
      setup.filter(false, context).filter([&](int node, const Particles& particles) {
        results(grid.series(node), i) += particles.log_mean_weight();
      });
    };
    make_workers(setup.session, seed, first_stream, threads).run(count, run);
    return write_matrix(results);
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_filter(SEXP core, const Rcpp::List& tuning, const Rcpp::NumericVector& parameters,
                 int count, double seed, double stream) {
  return guarded([&] {
    const Setup setup(core, tuning, parameters, Horizon::kNextRow);
    const Problem& posed = setup.problem;
    Context context = make_context(setup.session.kernels(), seed, stream);
    Filter filter = setup.filter(false, context);
    Draws draws(count, posed.grid->n_rows(), posed.model->traits);
    std::vector<double> effective(posed.grid->n_rows());
    filter.filter([&](int node, const Particles& particles) {
      for (int row = posed.grid->first_row(node); row < posed.grid->end_row(node); ++row) {
        effective[row] = particles.law().effective_size();
      }
      for (int draw = 0; draw < count; ++draw) {
        const int particle = particles.law().quantile((draw + context.stream().uniform()) / count);
        draws.set(draw, *posed.grid, node, particles.states(node).from(0, particle));
      }
    });
    return List::create(_["draws"] = draws.values(), _["effective_size"] = effective);
  });
}

// With one draw for each sweep, they are a Markov chain.
// [[Rcpp::export(rng = false)]]
SEXP core_smooth(SEXP core, const Rcpp::List& tuning, const Rcpp::NumericVector& parameters,
                 int iterations, int burn_in, double seed, double stream, int most_per_sweep = 1) {
  return guarded([&] {
    require(burn_in >= 0 && most_per_sweep > 0, "the sweeps are out of range");
    const Setup setup(core, tuning, parameters);
    const Grid& grid = *setup.problem.grid;
    Context context = make_context(setup.session.kernels(), seed, stream);
    Filter filter = setup.filter(true, context);
    std::vector<Draws> sides;
    sides.reserve(filter.n_sides());
    for (int side = 0; side < filter.n_sides(); ++side) {
      sides.emplace_back(iterations, grid.n_rows(), setup.session.traits());
    }
    filter.start();
    for (int sweep = 0; sweep < burn_in; ++sweep) filter.sweep();
    const int per_sweep = std::min(filter.path().n_draws(), most_per_sweep);
    const int spacing = filter.path().n_draws() / per_sweep;
    const int d = setup.session.traits().n_states();
    for (int iteration = 0; iteration < iterations; ++iteration) {
      if (iteration % per_sweep == 0) filter.sweep();
      for (int side = 0; side < filter.n_sides(); ++side) {
        const Path& path = filter.path(side);
        for (int node = 0; node < grid.n_nodes(); ++node) {
          sides[side].set(iteration, grid, node,
                          per_sweep == 1 ? path.states.from(0, node)
                                         : path.draw(iteration % per_sweep * spacing, node, d));
        }
      }
    }
    List result;
    for (const Draws& side : sides) result.push_back(side.values());
    return result;
  });
}

// Draws from the Gaussian approximation: whole paths given all the data, or else each row's states
// given the data so far.
// [[Rcpp::export(rng = false)]]
SEXP core_gaussian_draws(SEXP core, const std::vector<int>& pieces,
                         const Rcpp::NumericVector& parameters, int count, bool is_filtered,
                         double seed, double stream) {
  return guarded([&] {
    Session& session = read_session(core);
    const VectorXd values = read_parameters(parameters, session.traits());
    const std::shared_ptr<Approximation> shared = session.approximation(pieces);
    Approximation& approximation = *shared;
    Draws draws(count, approximation.grid().n_rows(), session.traits());
    const DrawTaker take = [&](int node, const Lanes& states) {
      for (int i = 0; i < count; ++i) draws.set(i, approximation.grid(), node, states.from(0, i));
    };
    Context context = make_context(session.kernels(), seed, stream);
    (is_filtered ? draw_filtered : draw_smoothed)(approximation, values, count, context, take);
    return draws.values();
  });
}

// `starts` is paths by series by states. If `restarts` is not empty it is paths by rows by states,
// and the paths go on from it after each row.
// [[Rcpp::export(rng = false)]]
SEXP core_simulate(const Rcpp::List& problem, const Rcpp::NumericVector& parameters, int paths,
                   const Rcpp::NumericVector& starts, const Rcpp::NumericVector& restarts,
                   int watched, double barrier, double fineness, double seed, double stream) {
  return guarded([&] {
    const Kernels& kernels = read_kernels(field<std::string>(problem, "kernels"));
    const Specification specification = read_specification(problem);
    Equations equations(specification);
    const Traits& traits = equations.traits();
    const Data data = read_data(problem);
    const Grid grid(data, std::vector<int>(data.n_rows(), 1));
    const R_xlen_t per_site = R_xlen_t{paths} * traits.n_states();
    require(paths > 0 && starts.size() == per_site * grid.n_series() &&
                (restarts.size() == 0 || restarts.size() == per_site * grid.n_rows()),
            "the starting states do not fit");
    Draws draws(paths, grid.n_rows(), traits);
    NumericMatrix survival(watched < 0 ? 0 : paths, grid.n_rows());
    std::vector<Coordinate> ranges;
    for (SEXP range : field<List>(problem, "ranges"))
      ranges.push_back(read_coordinate(convert<List>(range)));
    require(ranges.empty() || ranges.size() == traits.states.size(), "the ranges do not fit");
    Simulator simulator(equations, grid, as_parameters(read_parameters(parameters, traits)),
                        {watched, barrier}, ranges, fineness, paths, kernels);
    Context context = make_context(kernels, seed, stream);

    for (int node = 0; node < grid.n_nodes(); ++node) {
      if (grid.starts_series(node)) {
        simulator.start(
            {&starts[R_xlen_t{paths} * grid.series(node)], starts.size() / traits.n_states()});
      } else if (optional_flag(problem, "shares_noise")) {
        simulator.cross_gap_by_halves(node, kernels, context);
      } else {
        simulator.cross_gap(node, context);
      }
      for (int path = 0; path < paths; ++path)
        draws.set(path, grid, node, simulator.states().from(0, path));
      for (int row = grid.first_row(node); row < grid.end_row(node); ++row) {
        std::copy_n(simulator.survival(), survival.nrow(), survival.column(row).begin());
      }
      if (restarts.size() > 0 && grid.end_row(node) > grid.first_row(node)) {
        simulator.start({&restarts[R_xlen_t{paths} * grid.first_row(node)],
                         restarts.size() / traits.n_states()});
      }
    }
    return List::create(_["draws"] = draws.values(), _["survival"] = survival);
  });
}
