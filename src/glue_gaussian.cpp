// Entry points to the Gaussian approximation. Parameters are on the working scale, and `points` has
// a column for each value of them.
#include "glue.h"

using namespace sdebridge;

namespace {

MatrixXd read_points(const Rcpp::NumericMatrix& points, const Traits& traits) {
  require(points.nrow() == traits.n_parameters(), "the parameters do not fit");
  return Eigen::Map<const MatrixXd>(points.begin(), points.nrow(), points.ncol());
}

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP core_pieces(SEXP core, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    return Rcpp::wrap(session.pieces(read_parameters(parameters, session.traits())));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_enough_pieces(SEXP core, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    return Rcpp::wrap(session.enough_pieces(read_parameters(parameters, session.traits())));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_approximate(SEXP core, const std::vector<int>& pieces, const Rcpp::NumericMatrix& points,
                      double caution = 0) {
  return guarded([&] {
    Session& session = read_session(core);
    const MatrixXd values = read_points(points, session.traits());
    return Rcpp::wrap(as_parameters(session.approximation(pieces).log_likelihoods(values, caution)));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_approximate_by_node(SEXP core, const std::vector<int>& pieces,
                              const Rcpp::NumericMatrix& points) {
  return guarded([&] {
    Session& session = read_session(core);
    const MatrixXd values = read_points(points, session.traits());
    return write_matrix(session.approximation(pieces).log_likelihood_terms(values));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_conditional_errors(SEXP core, const std::vector<int>& pieces,
                             const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    const VectorXd values = read_parameters(parameters, session.traits());
    return Rcpp::wrap(as_parameters(session.approximation(pieces).conditional_errors(values)));
  });
}
