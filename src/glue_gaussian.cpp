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
    return Rcpp::wrap(
        as_parameters(session.approximation(pieces).log_likelihoods(values, caution)));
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

// The inverse of the bends in R/coordinates.R, which the search takes at every step. The knees and
// their powers are recycled along `x`.
// [[Rcpp::export(rng = false)]]
SEXP core_unbend(const Rcpp::NumericVector& x, const std::vector<double>& low,
                 const std::vector<double>& high, const std::vector<double>& power) {
  return guarded([&] {
    require(low.size() == high.size() && low.size() == power.size() && !low.empty(),
            "the knees do not fit");
    const auto unbend = [](double value, double knee, double rate) {
      const double inside = rate * (value - knee);
      return std::isfinite(knee) ? knee + (inside + std::log(-std::expm1(-inside))) / rate : value;
    };
    Rcpp::NumericVector working = Rcpp::clone(x);
    for (R_xlen_t i = 0; i < working.size(); ++i) {
      const std::size_t j = i % low.size();
      working[i] = unbend(unbend(working[i], high[j], -1), low[j], power[j]);
    }
    return Rcpp::wrap(working);
  });
}
