#include "model/geometry.h"

#include <algorithm>
#include <numeric>

#include "model/calculus.h"

namespace sdebridge {
namespace {

bool is_zero(const Exprs& vector) {
  return std::all_of(vector.begin(), vector.end(), [](Expr entry) { return entry.is(0.0); });
}

// The derivative of one column of the noise along another.
Exprs along(const ExprMatrix& noise, const Exprs& state, int column, int direction) {
  const Exprs field = transpose(noise)[direction];
  Exprs slopes;
  for (const Exprs& row : noise) slopes.push_back(dot(gradient(row[column], state), field));
  return slopes;
}

// Sorts the columns so that the rows, in the order returned, are lower-triangular. The order is
// short if that cannot be done.
std::vector<int> triangulate(ExprMatrix& noise) {
  const auto size = static_cast<int>(noise.size());
  std::vector<int> order;
  for (int done = 0; done < size && noise[0].size() == noise.size(); ++done) {
    const auto is_used = [](Expr entry) { return !entry.is(0.0); };
    const auto row = std::find_if(noise.begin(), noise.end(), [&](const Exprs& entries) {
      return std::count_if(entries.begin() + done, entries.end(), is_used) == 1;
    });
    if (row == noise.end()) break;
    const auto column = std::find_if(row->begin() + done, row->end(), is_used) - row->begin();
    for (Exprs& entries : noise) std::swap(entries[done], entries[column]);
    order.push_back(static_cast<int>(row - noise.begin()));
  }
  return order;
}

}  // namespace

Exprs bracket(const ExprMatrix& noise, const Exprs& state, int first, int second) {
  return along(noise, state, second, first) - along(noise, state, first, second);
}

bool commutes(const ExprMatrix& noise, const Exprs& state) {
  for (int i = 0; i < static_cast<int>(noise[0].size()); ++i) {
    for (int j = 0; j < i; ++j) {
      if (!is_zero(bracket(noise, state, i, j))) return false;
    }
  }
  return true;
}

Geometry::Geometry(Equations& equations)
    : state_(equations.lanes(equations.traits().n_moving())),
      time_(equations.lanes(1)[0]),
      move_(equations.lanes(equations.traits().n_moving())),
      divergences_(equations.traits().n_moving()) {
  const int d = equations.traits().n_moving();
  const Dynamics dynamics = equations.moving_dynamics(state_, time_);
  // The user's own noise is far shorter to differentiate than its Cholesky factor.
  frame_ = dynamics.noise;
  order_ = triangulate(frame_);
  if (order_.size() < state_.size()) {
    frame_ = dynamics.root;
    order_.resize(d);
    std::iota(order_.begin(), order_.end(), 0);
  }
  for (const int row : order_) triangle_.push_back(frame_[row]);

  is_flat_ = commutes(frame_, state_);
  if (!is_flat_) derive_curvature();

  Exprs stratonovich = dynamics.drift;
  for (int i = 0; i < d; ++i) stratonovich = stratonovich - 0.5 * along(frame_, state_, i, i);
  drift_ = in_frame(stratonovich) - 0.5 * divergences_;
}

void Geometry::derive_curvature() {
  const auto d = static_cast<int>(state_.size());
  // structure[i][j] is the bracket of fields i and j, and connection[i][j] the covariant derivative
  // of field j along field i, by Koszul's formula.
  std::vector<ExprMatrix> structure(d, diagonal(Exprs(d)));
  for (int i = 0; i < d; ++i) {
    for (int j = 0; j < i; ++j) {
      structure[i][j] = in_frame(bracket(frame_, state_, i, j));
      structure[j][i] = -1 * structure[i][j];
    }
  }
  std::vector<ExprMatrix> connection = structure;
  turning_ = Exprs(d);
  for (int i = 0; i < d; ++i) {
    for (int j = 0; j < d; ++j) {
      divergences_[j] += structure[i][j][i];
      turning_[j] += move_[i] * dot(move_, structure[i][j]);
      for (int k = 0; k < d; ++k) {
        connection[i][j][k] = 0.5 * (structure[i][j][k] - structure[j][k][i] + structure[k][i][j]);
      }
    }
  }
  Exprs ricci;
  for (int j = 0; j < d; ++j) {
    for (int l = 0; l <= j; ++l) {
      Expr sum = dot(connection[j][l], divergences_) - slopes(divergences_[l])[j];
      for (int i = 0; i < d; ++i) {
        sum += slopes(connection[j][l][i])[i];
        for (int m = 0; m < d; ++m) {
          sum -=
              connection[i][l][m] * connection[j][m][i] + structure[i][j][m] * connection[m][l][i];
        }
      }
      ricci.push_back(sum);
    }
  }
  ricci_ = symmetric(ricci);
}

Exprs Geometry::at(const Exprs& exprs, const Exprs& state, Expr time) const {
  return substitute(exprs, join({state_, {time_}}), join({state, {time}}));
}

Exprs Geometry::at(const Exprs& exprs, const Exprs& state, const Exprs& move) const {
  return substitute(exprs, join({state_, move_}), join({state, move}));
}

Exprs Geometry::in_frame(const Exprs& vector) const {
  Exprs sorted;
  for (const int row : order_) sorted.push_back(vector[row]);
  return solve_lower(triangle_, sorted);
}

Exprs Geometry::slopes(Expr function) const {
  return transpose(frame_) * gradient(function, state_);
}

// From a geodesic's first velocity to its mean one, or with a `sense` of -1 back again. A turn
// keeps the length, however wild it is.
Exprs Geometry::turned(const Exprs& from, const Exprs& move, double sense) const {
  if (is_flat_) return move;
  const Exprs sideways = (0.5 * sense) * at(turning_, from, move);
  constexpr double kShortest = 1e-100;
  const Expr lengthening = dot(sideways, sideways) / (dot(move, move) + kShortest);
  return (1 / sqrt(1 + lengthening)) * (move + sideways);
}

Exprs Geometry::move_between(const Exprs& from, const Exprs& to) const {
  const Exprs chord = to - from;
  const auto measured_at = [&](const Exprs& point) { return at(in_frame(move_), point, chord); };
  return (1.0 / 6) * (measured_at(from) + measured_at(to) + 4 * measured_at(from + 0.5 * chord));
}

Exprs Geometry::heading(const Exprs& from, const Exprs& to) const {
  return turned(from, move_between(from, to), -1);
}

ExprMatrix Geometry::follow(const Exprs& from, const Exprs& velocity) const {
  const Exprs move = turned(from, velocity, 1);
  const auto speed_at = [&](const Exprs& point) { return at(frame_ * move_, point, move); };
  const Exprs first = speed_at(from);
  const Exprs early = from + 0.5 * first;
  const Exprs second = speed_at(early);
  // A curved step is weighed by its dilation, so its error costs no accuracy.
  if (!is_flat_) return {early, from + second};
  // Runge and Kutta's method of fourth order.
  const Exprs middle = from + 0.5 * second;
  const Exprs third = speed_at(middle);
  const Exprs late = from + third;
  return {early, middle, late, from + (1.0 / 6) * (first + 2 * (second + third) + speed_at(late))};
}

Expr Geometry::dilation(const Exprs& from, const Exprs& velocity) const {
  const Exprs end = follow(state_, move_).back();
  ExprMatrix jacobian;
  // In the frame, it is near enough to the identity to need no pivoting.
  for (const Expr component : in_frame(end)) jacobian.push_back(gradient(component, move_));
  return at({determinant(jacobian)}, from, velocity)[0] * volume(from);
}

Exprs Geometry::drift(const Exprs& state, Expr time) const { return at(drift_, state, time); }

ExprMatrix Geometry::drift_jacobian(const Exprs& state, Expr time) const {
  ExprMatrix jacobian;
  for (const Expr component : drift_) jacobian.push_back(slopes(component));
  return unflatten(at(flatten(jacobian), state, time), state.size());
}

Expr Geometry::volume(const Exprs& state) const {
  return at({determinant(transpose(triangle_))}, state)[0];
}

Expr Geometry::curvature(const Exprs& state) const {
  const Exprs entries = at(flatten(ricci_), state);
  return sqrt(static_cast<double>(state.size()) * dot(entries, entries));
}

// Those of the heat kernel's expansion. They are taken at the midpoint, which cancels the next.
Expr Geometry::curvature_terms(const Exprs& from, const Exprs& to, Expr time, Expr h) const {
  if (is_flat_) return 0;
  const Exprs chord = to - from;
  const Exprs middle = from + 0.5 * chord;
  const Exprs move = move_between(from, to);
  // How much of the move's squared length the geodesic saves.
  const Exprs turning = at(turning_, middle, move);
  const Exprs swerve = at(in_frame(move_), to, chord) - at(in_frame(move_), from, chord);
  const Expr saving = dot(turning, turning - 2 * swerve) / 12;

  Expr scalar_curvature = 0;
  for (std::size_t i = 0; i < ricci_.size(); ++i) scalar_curvature += ricci_[i][i];
  const Exprs curvatures = at({dot(move_, ricci_ * move_), scalar_curvature}, middle, move);
  const Expr spreading = at({dot(drift_, divergences_)}, middle, time)[0];
  const Expr terms =
      0.5 * (saving / h - h * spreading) + (curvatures[0] + h * curvatures[1]) * (1.0 / 12);
  // An expansion is no guide far from where it holds.
  constexpr double kLargest = 2;
  return terms / sqrt(1 + square(terms / kLargest));
}

}  // namespace sdebridge
