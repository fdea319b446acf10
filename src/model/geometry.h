// The geometry in which noise that depends on the state is a standard Brownian motion.
//
// The columns of the noise are a frame of unit vectors at each point, and moves are measured in it.
// If those vector fields commute, as they always do for one state, that measure is Lamperti's
// transform. It is taken by quadrature, so no closed form is needed.
#ifndef SDEBRIDGE_MODEL_GEOMETRY_H_
#define SDEBRIDGE_MODEL_GEOMETRY_H_

#include <vector>

#include "model/equations.h"

namespace sdebridge {

// The Lie bracket of two columns of the noise. It is zero if the order of their moves is no matter.
Exprs bracket(const ExprMatrix& noise, const Exprs& state, int first, int second);
bool commutes(const ExprMatrix& noise, const Exprs& state);  // By form alone.

// Of the states that move, for noise of full rank that is smooth in them and free of time.
class Geometry {
 public:
  explicit Geometry(Equations& equations);

  bool is_flat() const { return is_flat_; }

  // The move along the straight line between two points, by Simpson's rule.
  Exprs move_between(const Exprs& from, const Exprs& to) const;
  // The first velocity of the geodesic that makes that move in unit time.
  Exprs heading(const Exprs& from, const Exprs& to) const;
  // Points on the way along a geodesic. The last is where it ends.
  ExprMatrix follow(const Exprs& from, const Exprs& velocity) const;
  // The determinant of that end's Jacobian in the velocity.
  Expr dilation(const Exprs& from, const Exprs& velocity) const;

  // The drift beyond that of Brownian motion in this geometry, and its slopes along the frame.
  Exprs drift(const Exprs& state, Expr time) const;
  ExprMatrix drift_jacobian(const Exprs& state, Expr time) const;
  Expr volume(const Exprs& state) const;     // The determinant of the frame, but for its sign.
  Expr curvature(const Exprs& state) const;  // Its size: the scalar one, if it is isotropic.
  // What curvature adds to the log-density of a step of length `h`, up to terms of order h.
  Expr curvature_terms(const Exprs& from, const Exprs& to, Expr time, Expr h) const;

 private:
  Exprs at(const Exprs& exprs, const Exprs& state, Expr time = 0) const;
  Exprs at(const Exprs& exprs, const Exprs& state, const Exprs& move) const;
  Exprs in_frame(const Exprs& vector) const;
  Exprs slopes(Expr function) const;  // Along the frame.
  Exprs turned(const Exprs& from, const Exprs& move, double sense) const;
  void derive_curvature();

  // The rest are written at these.
  Exprs state_;
  Expr time_;
  Exprs move_;

  ExprMatrix frame_;
  std::vector<int> order_;  // Of the rows of the frame, in which it is lower-triangular.
  ExprMatrix triangle_;
  bool is_flat_ = true;
  Exprs drift_;
  Exprs divergences_;  // Of the frame's fields.
  Exprs turning_;      // The rate at which a geodesic's velocity turns against the frame.
  ExprMatrix ricci_;
};

}  // namespace sdebridge

#endif  // SDEBRIDGE_MODEL_GEOMETRY_H_
