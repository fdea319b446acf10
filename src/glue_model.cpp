// Entry points to the kernels and the model's formulas. Parameters are on the working scale.
#include "filter/path_density.h"
#include "glue.h"
#include "model/calculus.h"
#include "simulate/innovations.h"

using namespace sdebridge;
using Rcpp::_;
using Rcpp::List;
using Rcpp::NumericVector;

// [[Rcpp::export(rng = false)]]
std::vector<std::string> core_kernels() {
  std::vector<std::string> names;
  for (const Kernels* kernels : available_kernels()) names.emplace_back(kernels->name);
  return names;
}

// [[Rcpp::export(rng = false)]]
SEXP core_draw(int distribution, int count, double seed, double stream,
               const std::string& kernels) {
  return guarded([&] {
    require(distribution >= 0 && distribution <= 2 && count >= 0, "the draws are unknown");
    NumericVector draws(count);
    Stream(read_kernels(kernels), read_key(seed), read_key(stream))
        .fill(static_cast<Distribution>(distribution), draws.begin(), count);
    return draws;
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_evaluate(const Rcpp::List& formula, const Rcpp::NumericMatrix& values, bool with_gradient,
                   const std::string& kernels) {
  return guarded([&] {
    Graph graph;
    const Exprs names = graph.inputs(values.ncol(), kWithLane);
    const Expr value = instantiate(read_formula(formula), names);
    const Exprs outputs = join({{value}, with_gradient ? gradient(value, names) : Exprs()});
    const Function function = compile({{}, {}, {}, {names}, {outputs}});
    const Lanes inputs = read_lanes(values, values.ncol(), values.nrow());
    Lanes results(static_cast<int>(outputs.size()), values.nrow());
    Evaluator(function, {}, read_kernels(kernels))(Span::at(0, values.nrow()), {inputs.from()},
                                                   {results.from()});
    return write_lanes(results, static_cast<int>(outputs.size()), values.nrow());
  });
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector core_coordinate(const std::string& map, const Rcpp::NumericVector& x,
                                    const Rcpp::NumericVector& lower,
                                    const Rcpp::NumericVector& upper) {
  NumericVector result = Rcpp::clone(x);
  for (R_xlen_t i = 0; i < x.size(); ++i) {
    const Coordinate coordinate{lower.at(i), upper.at(i)};
    result[i] = map == "natural"   ? coordinate.natural_value(x[i])
                : map == "working" ? coordinate.working_value(x[i])
                                   : coordinate.slope(x[i]).value();
  }
  return result;
}

// [[Rcpp::export(rng = false)]]
SEXP core_compile(const Rcpp::List& problem) {
  return guarded([&] {
    Rcpp::XPtr<Session> core(new Session(
        read_specification(problem), read_data(problem), read_method(problem),
        read_kernels(field<std::string>(problem, "kernels")), Rcpp::checkUserInterrupt));
    core.attr("class") = "sdebridge_core";
    return core;
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_describe(SEXP core) {
  return guarded([&] {
    Session& session = read_session(core);
    const Traits& traits = session.traits();
    std::vector<bool> square_root;
    for (const Coordinate& state : traits.states) square_root.push_back(state.square_root);
    return List::create(_["bridge"] = default_bridge(traits), _["square_root"] = square_root,
                        _["additive_noise"] = traits.additive_noise,
                        _["smooth_drift"] = traits.smooth_drift, _["in_noise"] = traits.in_noise,
                        _["has_kinks"] = traits.has_kinks, _["lacks_noise"] = traits.lacks_noise,
                        _["n_noises"] = traits.n_noises,
                        _["has_exact_readings"] = !traits.exact_readings.empty(),
                        _["smooth_observations"] = traits.smooth_observations,
                        _["linear_dynamics"] = traits.linear_dynamics,
                        _["is_linear_gaussian"] = session.is_linear_gaussian());
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_path(SEXP core, const Rcpp::List& tuning, const Rcpp::NumericVector& parameters,
               int level, const Rcpp::NumericMatrix& states, const Rcpp::NumericMatrix& noise) {
  return guarded([&] {
    require(level >= 0 && level <= kHighestLevel, "the level is out of range");
    Session& session = read_session(core);
    const VectorXd values = read_parameters(parameters, session.traits());
    const Problem problem = session.problem(read_tuning(tuning), values);
    require(!problem.model->bridge.runs_forward(), "such a path has no end points");
    const int d = problem.model->n_states();
    const int n = problem.grid->n_nodes();
    Path path(problem, level);
    path.states = read_lanes(states, d, n);
    path.noise = read_lanes(noise, problem.model->bridge.noise_rows(level), n);
    Context context = make_context(session.kernels(), 0, 0);
    PathDensity density(problem, level, context);
    density.set_parameters(as_parameters(values));
    const Gradient& slopes = density.gradient(path);
    return List::create(_["log_density"] = slopes.log_density, _["parameters"] = slopes.parameters,
                        _["observed"] = write_lanes(slopes.observed, d, n),
                        _["left"] = write_lanes(slopes.left, d, n),
                        _["right"] = write_lanes(slopes.right, d, n));
  });
}

// `seeds` has as many rows for each series in turn: the effects, then a standard normal for each
// state that moves. The result has those states' stationary starts in their place.
// [[Rcpp::export(rng = false)]]
SEXP core_stationary_starts(const Rcpp::List& problem, const Rcpp::NumericVector& parameters,
                            const Rcpp::NumericMatrix& seeds) {
  return guarded([&] {
    const Specification specification = read_specification(problem);
    Equations equations(specification);
    const Traits& traits = equations.traits();
    const Data data = read_data(problem);
    const Grid grid(data, std::vector<int>(data.n_rows(), 1));
    const int d = traits.n_states();
    const int n = seeds.nrow() / grid.n_series();
    require(n > 0 && n * grid.n_series() == seeds.nrow() && seeds.ncol() == d,
            "a table has the wrong size");

    const Exprs given = equations.lanes(d);
    Exprs working = given;
    Exprs starts = given;
    for (int i = 0; i < traits.n_effects; ++i) working[i] = traits.states[i].working(given[i]);
    const Exprs x = equations.lanes(d);
    for (int i = traits.n_effects; i < d; ++i) {
      const auto [centre, spread] = equations.initial_extent(x, i);
      working[i] = substitute({centre + spread * given[i]}, x, working)[0];
      starts[i] = traits.states[i].natural(working[i]);
    }
    const Function function = equations.function({given}, {starts});
    Evaluator evaluator(function, grid.starts(),
                        read_kernels(field<std::string>(problem, "kernels")));
    evaluator.set_parameters(as_parameters(read_parameters(parameters, traits)));
    Rcpp::NumericMatrix result(seeds.nrow(), d);
    Lanes in(d, n);
    Lanes out(d, n);
    for (int series = 0; series < grid.n_series(); ++series) {
      for (int i = 0; i < d; ++i) std::copy_n(&seeds(series * n, i), n, in[i]);
      evaluator(Span::at(series, n), {in.from()}, {out.from()});
      for (int i = 0; i < d; ++i) std::copy_n(out[i], n, &result(series * n, i));
    }
    return result;
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_innovations(const Rcpp::List& problem, const Rcpp::NumericVector& parameters,
                      const std::vector<double>& lots) {
  return guarded([&] {
    const Specification specification = read_specification(problem);
    Equations equations(specification);
    const Data data = read_data(problem);
    return write_matrix(
        standardised_innovations(equations, Grid(data, std::vector<int>(data.n_rows(), 1)),
                                 as_parameters(read_parameters(parameters, equations.traits())),
                                 lots, read_kernels(field<std::string>(problem, "kernels"))));
  });
}

// [[Rcpp::export(rng = false)]]
int core_highest_level() { return kHighestLevel; }
