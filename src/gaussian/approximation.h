// The Gaussian approximation of the smoother: its likelihood, its guide, and their gradients.
//
// A pass linearises the model at every node at once, and then smooths that linear model. Its laws
// are where the next pass linearises. A linear Gaussian model needs only a Kalman filter.
#ifndef SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_
#define SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_

#include <memory>

#include "gaussian/recursions.h"
#include "gaussian/schedule.h"
#include "numeric/context.h"

namespace sdebridge {

// How far ahead a guide looks. For filtering, that must be no further than the next row.
enum class Horizon : std::uint8_t { kAllData, kNextRow };

// What one pass hands to the next.
template <typename T>
struct Handed {
  T near;
  T row_cavities;
  T start_cavities;
  T sensitivity;
};

struct Linearisation : Handed<Table> {
  double step = 1;  // The share of each change that is taken, which keeps passes from swinging.
  // Laws that are kept above their floors give a search one smooth surface. They make a worse
  // guide, since a state that has died out belongs past its floor.
  bool is_lifted = false;
};

class Approximation {
 public:
  Approximation(Recursions& recursions, const Traits& traits, std::shared_ptr<const Grid> grid,
                const Kernels& kernels, Poll poll);

  const Grid& grid() const { return *grid_; }
  const std::shared_ptr<const Grid>& shared_grid() const { return grid_; }
  const Traits& traits() const { return *traits_; }
  bool has_floors() const { return steps_->lift.exists(); }
  bool is_exact() const { return steps_->is_exact; }

  // An extended Kalman filter, which returns its log-likelihood.
  double filter(const VectorXd& parameters);
  // After that: each row's terms of it, and each node's mean and covariance.
  const Table& reading_terms() const { return *reading_terms_; }
  const Table& filtered_laws();

  // From the filter's laws, until the passes no longer change them.
  Linearisation linearise(const VectorXd& parameters, bool is_lifted = false);
  // Two passes, which are a smooth function of the parameters. Returns whether they are finite.
  bool run_pair(const VectorXd& parameters, Linearisation& about,
                Horizon horizon = Horizon::kAllData);
  double log_likelihood() const;  // Of the filter or the pass that ran last.
  // Takes pairs until one changes little, and leaves `about` where that pair began. Returns the
  // log-likelihood, or NaN if they do not settle.
  double smooth(const VectorXd& parameters, Linearisation& about);
  double smooth_roughly(const VectorXd& parameters, Linearisation& about);
  // After any of those: each node's rows of a guide that make the draw, and those that make the
  // twist.
  Table& draw_rows(Drawn drawn);
  Table twist_rows();
  // And what the data say of the path within each gap, given the gap's Brownian increments. It is
  // about twice the variance that this adds to the log-weight of a path that runs forward.
  const Table& inner_information();

  // Of what was computed last. It is the gradient of the log-likelihood, unless `seed` is given to
  // set the adjoints of the draw_rows().
  VectorXd gradient(const std::function<void()>& seed = nullptr);

 private:
  using Point = Handed<Table*>;

  // Some sites, and where the tables that are made for them keep each.
  struct Scope {
    Batch batch;
    const Indices* places;
    int size;
  };
  struct Flows {
    std::vector<Table*> halves;  // Over ever longer shares of the gaps, up to the whole.
    Table* with_events = nullptr;
    const Indices* places = nullptr;

    Operand whole() const { return {with_events, places}; }
  };
  struct Pass {
    Point about{};
    Flows flows;
    Table* row_factors = nullptr;
    Table* start_factors = nullptr;
    Table* later = nullptr;
    Table* kernels = nullptr;
    Table* laws = nullptr;
    double log_likelihood = 0;
  };

  Scope all_gaps() const { return {batch_of(order_.gaps), nullptr, grid_->n_nodes()}; }
  Scope distinct_gaps() const;
  void find_distinct_gaps();
  Operand apply(Formulas& step, const Scope& scope, std::initializer_list<Operand> inputs,
                double scalar = 0);
  Table* make_table(int rows, int places, bool is_term = false);
  Flows find_flows(const Scope& gaps, Operand left, Operand right, Table* sensitivity = nullptr,
                   Operand to_left = {}, Operand to_right = {});
  void predict_anew(Batch nodes);
  Operand fit_anew(Batch rows);
  Pass run_pass(const Point& about, const Flows* known, Horizon horizon);
  Operand find_responses();
  Point next_point(const Pass& pass, const Linearisation& settings);
  double iterate(const VectorXd& parameters, Linearisation& about, double tolerance,
                 int most_pairs);

  Recursions* steps_;
  const Traits* traits_;
  std::shared_ptr<const Grid> grid_;
  Poll poll_;
  Schedule order_;
  Tape tape_;
  Table pins_;
  // Linear dynamics have one flow for all the gaps that are alike.
  Indices distinct_gaps_;
  Indices kind_of_gap_;
  Indices cut_before_;  // The node before, or a spare place if that has rows.

  // These are on the tape.
  std::vector<Table*> terms_;  // The log-likelihood is the sum of them all.
  Table* filtered_ = nullptr;
  Table* reading_terms_ = nullptr;
  Pass first_;
  Pass last_;
};

// Of a law at each node, with a lane each.
Lanes means_of(const Table& laws, int n_states, int n_nodes);

}  // namespace sdebridge

#endif  // SDEBRIDGE_GAUSSIAN_APPROXIMATION_H_
