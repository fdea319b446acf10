// Entry points to the Gaussian approximation. Parameters are on the working scale, and `points` has
// a column for each value of them.
#include "gaussian/surface.h"
#include "glue.h"

using namespace sdebridge;

namespace {

MatrixXd read_points(const Rcpp::NumericMatrix& points, const Traits& traits) {
  require(points.nrow() == traits.n_parameters(), "the parameters do not fit");
  return Eigen::Map<const MatrixXd>(points.begin(), points.nrow(), points.ncol());
}

VectorXd read_sized(SEXP values, Eigen::Index size) {
  VectorXd vector = read_vector(values);
  require(vector.size() == size, "a vector does not fit");
  return vector;
}

MatrixXd read_square(SEXP values, Eigen::Index size) {
  MatrixXd matrix = read_matrix(values, size);
  require(matrix.cols() == size, "a matrix is not square");
  return matrix;
}

SearchScale read_scale(const Rcpp::List& coordinates) {
  const VectorXd low = read_vector(element(coordinates, "low"));
  const auto read = [&](const char* name) {
    return read_sized(element(coordinates, name), low.size());
  };
  SearchScale scale{low, read("high"), read("power"), read("unit")};
  require((scale.low.array() <= scale.high.array()).all() && (scale.power.array() >= 1).all() &&
              (scale.unit.array() > 0).all(),
          "the coordinates make no sense");
  return scale;
}

Rcpp::List write_expansion(const Expansion& expansion) {
  return Rcpp::List::create(Rcpp::_["value"] = expansion.value,
                            Rcpp::_["gradient"] = as_parameters(expansion.gradient),
                            Rcpp::_["hessian"] = write_matrix(expansion.hessian));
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

// `x` is on the search scale: one point, or a column for each.
// [[Rcpp::export(rng = false)]]
SEXP core_unbend(const Rcpp::List& coordinates, const Rcpp::NumericVector& x) {
  return guarded([&] {
    const SearchScale scale = read_scale(coordinates);
    const MatrixXd points = scale.to_working(read_matrix(x, scale.unit.size()));
    Rcpp::NumericVector working = Rcpp::clone(x);
    std::copy_n(points.data(), points.size(), working.begin());
    return Rcpp::wrap(working);
  });
}

// As differentiate(), for the approximate likelihood on the search scale. NULL where that fails.
// [[Rcpp::export(rng = false)]]
SEXP core_differentiate(SEXP core, const std::vector<int>& pieces, const Rcpp::List& coordinates,
                        SEXP at, SEXP centre, SEXP steps, int curvature, double caution) {
  return guarded([&]() -> SEXP {
    Session& session = read_session(core);
    const SearchScale scale = read_scale(coordinates);
    const int n = session.traits().n_parameters();
    require(scale.unit.size() == n && curvature >= 0 && curvature <= 2, "a stencil does not fit");
    const auto heights = [&](const MatrixXd& points) {
      return session.approximation(pieces).log_likelihoods(scale.to_working(points), caution);
    };
    const std::optional<Expansion> found =
        differentiate(heights, read_sized(at, n), read_sized(centre, n), read_sized(steps, n),
                      static_cast<Curvature>(curvature));
    return found ? SEXP(write_expansion(*found)) : R_NilValue;
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_correction(const Rcpp::List& correction, SEXP at) {
  return guarded([&] {
    const VectorXd point = read_vector(at);
    const Eigen::Index n = point.size();
    const Correction read{read_sized(element(correction, "at"), n),
                          read_sized(element(correction, "gradient"), n),
                          read_square(element(correction, "hessian"), n),
                          read_square(element(correction, "information"), n)};
    require(read.at.allFinite() && read.gradient.allFinite() && read.hessian.allFinite() &&
                read.information.allFinite(),
            "a correction is not finite");
    return write_expansion(read.expand(point));
  });
}

// [[Rcpp::export(rng = false)]]
SEXP core_positive_inverse(const Rcpp::NumericMatrix& matrix, double least) {
  return guarded(
      [&] { return write_matrix(positive_inverse(read_square(matrix, matrix.nrow()), least)); });
}

// [[Rcpp::export(rng = false)]]
SEXP core_solve_definite(SEXP matrix, SEXP right) {
  return guarded([&]() -> SEXP {
    const VectorXd vector = read_vector(right);
    const auto solved = solve_definite(read_square(matrix, vector.size()), vector);
    return solved ? Rcpp::wrap(as_parameters(*solved)) : R_NilValue;
  });
}
