// Entry points to the Gaussian approximation. Parameters are on the working scale, and `points` has
// a column for each value of them.
#include "glue.h"

using namespace sdebridge;

// [[Rcpp::export(rng = false)]]
SEXP core_pieces(SEXP core, const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    const VectorXd values = read_parameters(parameters, session.traits());
    return Rcpp::wrap(session.traits().linear_dynamics
                          ? std::vector<int>(session.data().n_rows(), 1)
                          : session.cuts(values).approximation);
  });
}

// The log-likelihood at each point or, `by_node`, its terms.
// [[Rcpp::export(rng = false)]]
SEXP core_approximate(SEXP core, const std::vector<int>& pieces, const Rcpp::NumericMatrix& points,
                      bool by_node) {
  return guarded([&]() -> SEXP {
    Session& session = read_session(core);
    require(points.nrow() == session.traits().n_parameters(), "the parameters do not fit");
    const MatrixXd values =
        Eigen::Map<const MatrixXd>(points.begin(), points.nrow(), points.ncol());
    Smoother& smoother = session.smoother(pieces);
    if (by_node) return write_matrix(smoother.log_likelihood_terms(values));
    return Rcpp::wrap(as_parameters(smoother.log_likelihoods(values)));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_conditional_errors(SEXP core, const std::vector<int>& pieces,
                             const Rcpp::NumericVector& parameters) {
  return guarded([&] {
    Session& session = read_session(core);
    const VectorXd values = read_parameters(parameters, session.traits());
    return Rcpp::wrap(as_parameters(session.smoother(pieces).conditional_errors(values)));
  });
}
