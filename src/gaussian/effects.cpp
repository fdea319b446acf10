#include "gaussian/effects.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "numeric/special.h"

namespace sdebridge {
namespace {

using Eigen::Index;

constexpr int kMostRounds = 40;
// In standard deviations. What is left is the roughness of the result.
constexpr double kConverged = 1e-6;
constexpr double kLongestMove = 3;  // In spreads of the effect's own law.
// The data may leave an effect this much less precise than its law alone does. A flat top would
// otherwise make the integral infinite.
constexpr double kLeastPrecision = 0.25;

Specification with_effects_as_parameters(Specification model) {
  const int q = model.n_effects;
  const auto n_names = static_cast<double>(model.states.size() + model.parameters.size());
  const auto renumber = [&](Formula& formula) {
    for (auto& [name, value] : formula) {
      if (name == "name" && value < n_names) value += value < q ? n_names - q : -q;
    }
  };
  const auto renumber_all = [&](std::vector<Formula>& formulas) {
    std::for_each(formulas.begin(), formulas.end(), renumber);
  };
  for (StateSpecification& state : model.states) {
    renumber(state.drift);
    renumber_all(state.noise);
    renumber_all(state.initial.arguments);
  }
  for (Law& law : model.observations) renumber_all(law.arguments);
  for (Event& event : model.events) {
    renumber(event.value);
    event.state -= q;
  }
  renumber(model.log_prior);
  for (int i = 0; i < q; ++i) {
    model.parameters.push_back({model.states[i].coordinate, {}, -1, model.states[i].initial});
  }
  model.states.erase(model.states.begin(), model.states.begin() + q);
  model.n_effects = 0;
  return model;
}

Function compile_extents(Equations& joint) {
  Exprs centres;
  Exprs spreads;
  const std::vector<Extent> extents = joint.initial_extents();
  for (int i = 0; i < joint.traits().n_effects; ++i) {
    centres.push_back(extents[i].centre);
    spreads.push_back(extents[i].spread);
  }
  return joint.function_by_lane({}, {centres, spreads});
}

// No move, then both ways along each axis and each pair of axes, in a lower triangle's order.
MatrixXd hessian_stencil(int q) {
  MatrixXd moves = MatrixXd::Zero(q, 1 + 2 * triangle_size(q));
  for (int i = 0, column = 1; i < q; ++i) {
    for (int j = 0; j <= i; ++j, column += 2) {
      moves(i, column) = moves(j, column) = 1;
      moves(i, column + 1) = moves(j, column + 1) = -1;
    }
  }
  return moves;
}

// Cholesky's factor in place, with no pivot less than `least`.
void factor_with_floor(MatrixXd& matrix, const VectorXd& least) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j <= i; ++j) {
      const double rest = matrix(i, j) - matrix.row(i).head(j).dot(matrix.row(j).head(j));
      matrix(j, i) = 0;
      matrix(i, j) = j < i ? rest / matrix(j, j) : std::sqrt(std::max(std::abs(rest), least[i]));
    }
  }
}

VectorXd solve_with_root(const MatrixXd& root, VectorXd x) {
  const Index q = x.size();
  for (Index i = 0; i < q; ++i) x[i] = (x[i] - root.row(i).head(i).dot(x.head(i))) / root(i, i);
  for (Index i = q - 1; i >= 0; --i) {
    x[i] = (x[i] - root.col(i).tail(q - 1 - i).dot(x.tail(q - 1 - i))) / root(i, i);
  }
  return x;
}

double log_volume(const EffectLaw& law) {
  return 0.5 * std::log(2 * kPi) * static_cast<double>(law.mode.size()) -
         law.root.diagonal().array().log().sum();
}

MatrixXd at_modes(const MatrixXd& points, const std::vector<EffectLaw>& laws) {
  MatrixXd extended(points.rows() + laws[0].mode.size(), points.cols());
  for (Index k = 0; k < points.cols(); ++k) extended.col(k) << points.col(k), laws[k].mode;
  return extended;
}

}  // namespace

GivenEffects::GivenEffects(const Specification& whole, Equations& joint)
    : n_effects(whole.n_effects),
      specification(with_effects_as_parameters(whole)),
      equations(specification),
      recursions(equations, false),
      extents(compile_extents(joint)) {}

// Newton's method for one point's mode.
struct EffectIntegral::Search {
  // Starts where the data would put the mode, if they said what they say to another search.
  void follow(const Search& other) {
    if (!std::isfinite(other.law.log_density)) return;
    const Eigen::ArrayXd own = spread.array().square().inverse();
    const Eigen::ArrayXd others = other.spread.array().square().inverse();
    const Eigen::ArrayXd precision =
        (other.scale.array().square().inverse() - others + own).max(kLeastPrecision * own);
    const Eigen::ArrayXd slope =
        (other.law.mode - other.centre).array() * others - (other.law.mode - centre).array() * own;
    const VectorXd start = other.law.mode.array() + slope / precision;
    const double reach = kLongestMove + other.distance(other.law.mode);
    if (!(distance(start) < reach)) return;
    at = start;
    scale = precision.rsqrt();
  }

  double distance(const VectorXd& x) const {
    return ((x - centre).array() / spread.array()).abs().maxCoeff();
  }

  // Takes the values on the stencil about `at`. Returns whether to go on.
  bool advance(const Eigen::Ref<const VectorXd>& values, double step) {
    const Index q = at.size();
    const bool is_first = std::isnan(law.log_density);
    // A difference's slope is not quite the true one, so the last steps need not rise.
    if (!values.allFinite() || values[0] < law.log_density - step * step) {
      at = 0.5 * (at + law.mode);
      return !is_first;
    }
    const auto column = [](Index i, Index j) { return 1 + i * (i + 1) + 2 * j; };
    const auto fall = [&](Index i, Index j) {
      return 2 * values[0] - values[column(i, j)] - values[column(i, j) + 1];
    };
    const VectorXd steps = step * scale;
    const VectorXd least = kLeastPrecision * spread.array().square().inverse();
    VectorXd slope(q);
    for (Index i = 0; i < q; ++i) {
      slope[i] = (values[column(i, i)] - values[column(i, i) + 1]) / (2 * steps[i]);
      for (Index j = 0; j <= i; ++j) {
        const double part = i == j ? fall(i, i) : 0.5 * (fall(i, j) - fall(i, i) - fall(j, j));
        law.root(i, j) = part / (steps[i] * steps[j]);
      }
      scale[i] = 1 / std::sqrt(std::max(std::abs(law.root(i, i)), least[i]));
    }
    factor_with_floor(law.root, least);
    const VectorXd move = solve_with_root(law.root, slope);
    law.log_density = values[0];
    law.mode = at;
    at += move / std::max(distance(centre + move) / kLongestMove, 1.0);
    if (is_first || move.dot(slope) > kConverged * kConverged) return true;
    law.mode = at;
    return false;
  }

  Index point;
  VectorXd centre;  // These two are of the effects' own law.
  VectorXd spread;
  VectorXd at;
  VectorXd scale;
  EffectLaw law;
};

EffectIntegral::EffectIntegral(const GivenEffects& model, const std::shared_ptr<const Grid>& grid,
                               const Kernels& kernels, Poll poll)
    : q_(model.n_effects),
      step_(difference_step(model.equations.traits())),
      stencil_(hessian_stencil(q_)),
      smoother_(model.recursions, model.equations.traits(), grid, kernels, std::move(poll)),
      extents_(model.extents, grid->starts(), kernels) {}

std::vector<EffectIntegral::Search> EffectIntegral::cold_starts(int series,
                                                                const MatrixXd& points) {
  Lanes parameters(points.rows(), Evaluator::kBlock);
  Lanes extents(Index{2} * q_, Evaluator::kBlock);
  std::vector<Search> searches;
  for (Index first = 0; first < points.cols(); first += Evaluator::kBlock) {
    const auto lanes = static_cast<int>(std::min<Index>(Evaluator::kBlock, points.cols() - first));
    fill_lanes(points.middleCols(first, lanes), parameters);
    extents_.set_parameters(parameters.from(), lanes);
    extents_(Span::at(series, lanes), {}, {extents.from(), extents.from(q_)});
    for (int lane = 0; lane < lanes; ++lane) {
      VectorXd centre(q_);
      VectorXd spread(q_);
      for (int i = 0; i < q_; ++i) {
        centre[i] = extents[i][lane];
        spread[i] = std::abs(extents[q_ + i][lane]);
      }
      const EffectLaw own{centre, spread.cwiseInverse().asDiagonal(),
                          std::numeric_limits<double>::quiet_NaN()};
      searches.push_back({first + lane, centre, spread, centre, spread, own});
    }
  }
  return searches;
}

void EffectIntegral::climb(int series, const MatrixXd& points, std::vector<Search*> searches) {
  const Index size = stencil_.cols();
  // Lanes of one block share their rounding, which differences would otherwise magnify.
  const std::size_t together = std::max<Index>(smoother_.capacity() / size, 1);
  for (int round = 0; round < kMostRounds && !searches.empty(); ++round) {
    std::vector<Search*> unfinished;
    for (std::size_t first = 0; first < searches.size(); first += together) {
      const auto count = static_cast<Index>(std::min(together, searches.size() - first));
      MatrixXd block(points.rows() + q_, count * size);
      for (Index k = 0; k < block.cols(); ++k) {
        const Search& search = *searches[first + k / size];
        block.col(k) << points.col(search.point),
            search.at + step_ * search.scale.cwiseProduct(stencil_.col(k % size));
      }
      const VectorXd values = smoother_.log_likelihoods(series, block, 0);
      for (Index k = 0; k < count; ++k) {
        Search* search = searches[first + k];
        if (search->advance(values.segment(k * size, size), step_)) unfinished.push_back(search);
      }
    }
    searches = std::move(unfinished);
  }
}

std::vector<EffectLaw> EffectIntegral::laws(int series, const MatrixXd& points) {
  std::vector<Search> searches = cold_starts(series, points);
  climb(series, points, {&searches.back()});
  std::vector<Search*> others;
  for (std::size_t k = 0; k + 1 < searches.size(); ++k) {
    others.emplace_back(&searches[k])->follow(searches.back());
  }
  climb(series, points, others);
  std::vector<EffectLaw> found;
  found.reserve(searches.size());
  for (Search& search : searches) found.push_back(std::move(search.law));
  return found;
}

VectorXd EffectIntegral::log_likelihoods(int series, const MatrixXd& points, double caution) {
  const std::vector<EffectLaw> found = laws(series, points);
  VectorXd values = caution > 0
                        ? smoother_.log_likelihoods(series, at_modes(points, found), caution)
                        : VectorXd(points.cols());
  for (Index k = 0; k < points.cols(); ++k) {
    if (caution <= 0 || std::isnan(found[k].log_density)) values[k] = found[k].log_density;
    values[k] += log_volume(found[k]);
  }
  return values;
}

MatrixXd EffectIntegral::log_likelihood_terms(int series, const MatrixXd& points) {
  const std::vector<EffectLaw> found = laws(series, points);
  MatrixXd terms = smoother_.log_likelihood_terms(series, at_modes(points, found));
  for (Index k = 0; k < points.cols(); ++k) terms(0, k) += log_volume(found[k]);
  return terms;
}

// The law of the first states given the effects stays. What the change says of the effects is
// taken to come evenly from the rows, so each twist gets the share that is still to come.
void impose_effects(const EffectLaw& law, const Grid& grid, int series, const GuideLayout& layout,
                    Lanes& table) {
  const int first = grid.first_node(series);
  const int end = grid.end_node(series);
  const auto q = static_cast<int>(law.mode.size());
  const auto root = [&](int i, int j) -> double& {
    return table[layout.root + i * layout.width + j][first];
  };
  MatrixXd old_columns(layout.n_states, q);
  VectorXd old_mean(q);
  for (int j = 0; j < q; ++j) {
    old_mean[j] = table[layout.intercept + j][first];
    for (int i = 0; i < layout.n_states; ++i) old_columns(i, j) = root(i, j);
  }
  MatrixXd covariance(q, q);
  MatrixXd old_precision(q, q);
  for (int j = 0; j < q; ++j) {
    covariance.col(j) = solve_with_root(law.root, VectorXd::Unit(q, j));
    old_precision.col(j) = solve_with_root(old_columns.topRows(q), VectorXd::Unit(q, j));
  }
  const MatrixXd precision = law.root.lazyProduct(law.root.transpose());
  const MatrixXd cross = old_columns.lazyProduct(old_columns.topRows(q).transpose());
  const MatrixXd regression = cross.lazyProduct(old_precision);
  factor_with_floor(covariance, VectorXd::Zero(q));
  for (int i = 0; i < layout.n_states; ++i) {
    table[layout.intercept + i][first] += regression.row(i).dot(law.mode - old_mean);
    for (int j = 0; j < q && j <= i; ++j) root(i, j) = regression.row(i).dot(covariance.col(j));
  }

  const double end_row = grid.end_row(end - 1);
  VectorXd centre(q);
  for (int node = first; node < end; ++node) {
    const double share = (end_row - grid.end_row(node)) / (end_row - grid.first_row(first));
    for (int i = 0; i < q; ++i) centre[i] = table[layout.centre + i][node];
    for (int i = 0; i < q; ++i) {
      table[layout.pull + i][node] += share * (precision.row(i).dot(law.mode - centre) -
                                               old_precision.row(i).dot(old_mean - centre));
      for (int j = 0; j <= i; ++j) {
        table[layout.stiffness + triangle_size(i) + j][node] +=
            share * (precision(i, j) - old_precision(i, j));
      }
    }
  }
}

}  // namespace sdebridge
