// Entry points to the objective. Parameters are on the working scale.
#include "estimate/objective.h"
#include "glue.h"

using namespace sdebridge;
using Rcpp::_;
using Rcpp::List;

namespace {

Objective& read_objective(SEXP handle) {
  return *static_cast<Objective*>(read_handle(handle, "sdebridge_objective"));
}

}  // namespace

// `sampling` is NULL for the approximation alone, or a tuning with its `level`, `burn_in`,
// `draws` and `per_sweep`.
// [[Rcpp::export(rng = false)]]
SEXP core_objective(SEXP core, const Rcpp::NumericVector& anchor, SEXP sampling, double seed,
                    double first_stream, int threads) {
  return guarded([&] {
    Session& session = read_session(core);
    const VectorXd values = read_parameters(anchor, session.traits());
    Workers workers = make_workers(session, seed, first_stream, threads);
    const auto read_sampling = [](const List& list) {
      return Sampling{read_tuning(list), field<int>(list, "level"), field<int>(list, "burn_in"),
                      field<int>(list, "draws"), field<int>(list, "per_sweep")};
    };
    // The handle keeps its session alive.
    Rcpp::XPtr<Objective> handle(
        Rf_isNull(sampling) == TRUE
            ? new Objective(session, values)
            : new Objective(session, values, read_sampling(convert<List>(sampling)), workers),
        true, R_NilValue, core);
    handle.attr("class") = "sdebridge_objective";
    return List::create(_["handle"] = handle, _["pieces"] = handle->n_nodes(),
                        _["chains"] = kChains, _["sweeps"] = handle->n_sweeps(),
                        _["work"] = workers.particle_steps());
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_evaluate_objective(SEXP handle, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Objective& objective = read_objective(handle);
    const auto [value, gradient, share] =
        objective.evaluate(read_parameters(parameters, objective.traits()), true);
    return List::create(_["value"] = value, _["gradient"] = as_parameters(gradient),
                        _["share"] = share);
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_objective_value(SEXP handle, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Objective& objective = read_objective(handle);
    return Rcpp::wrap(
        objective.evaluate(read_parameters(parameters, objective.traits()), false).value);
  });
}

// At each column of `parameters`.
// [[Rcpp::export(rng = false)]]
SEXP core_rough_values(SEXP handle, SEXP parameters) {
  return guarded([&] {
    Objective& objective = read_objective(handle);
    const MatrixXd points = read_matrix(parameters, objective.traits().n_parameters());
    std::vector<double> values(points.cols());
    for (int i = 0; i < points.cols(); ++i) values[i] = objective.rough_value(points.col(i));
    return Rcpp::wrap(values);
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_probe_objective(SEXP handle, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Objective& objective = read_objective(handle);
    return Rcpp::wrap(objective.probe(read_parameters(parameters, objective.traits())));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_chain_gradients(SEXP handle, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Objective& objective = read_objective(handle);
    return write_matrix(objective.chain_gradients(read_parameters(parameters, objective.traits())));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_wanted_pieces(SEXP handle, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Objective& objective = read_objective(handle);
    return Rcpp::wrap(objective.wanted_pieces(read_parameters(parameters, objective.traits())));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_pieces(SEXP core, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    return Rcpp::wrap(session.pieces(read_parameters(parameters, session.traits())));
  });
}

// The extended Kalman filter's log-likelihood, with a term for each reading of each row.
// [[Rcpp::export(rng = false)]]
SEXP core_reading_terms(SEXP core, const std::vector<int>& pieces,
                        const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    const std::shared_ptr<Approximation> approximation = session.approximation(pieces);
    approximation->filter(read_parameters(parameters, session.traits()));
    return Rcpp::wrap(approximation->reading_terms().values);
  });
}

// The approximate smoother's means and standard deviations at the start of each series, on the
// working scale: a row per series, and a column per state.
// [[Rcpp::export(rng = false)]]
SEXP core_start_laws(SEXP core, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    const VectorXd values = read_parameters(parameters, session.traits());
    const std::vector<int> pieces = session.pieces(values);
    const std::shared_ptr<Approximation> approximation = session.approximation(pieces);
    const auto guide =
        make_guide(*approximation, session.linearisation(pieces, values), values, Drawn::kStates);
    if (guide == nullptr) throw Failure("diverged");
    const Grid& grid = approximation->grid();
    MatrixXd means(grid.n_series(), session.traits().n_states());
    MatrixXd variances = MatrixXd::Zero(means.rows(), means.cols());
    for (int series = 0; series < means.rows(); ++series) {
      const int node = grid.first_node(series);
      for (int i = 0; i < means.cols(); ++i) {
        means(series, i) = guide->intercept(node, i);
        for (int j = 0; j <= i; ++j) variances(series, i) += std::pow(guide->root(node, i, j), 2);
      }
    }
    return List::create(_["mean"] = write_matrix(means),
                        _["sd"] = write_matrix(variances.cwiseSqrt()));
  });
}
