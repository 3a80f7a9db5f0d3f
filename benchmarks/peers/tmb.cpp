// Three likelihoods, so that TMB compiles once. Parameters are on the logit scale. An event is 0 for a miss.
#include <TMB.hpp>

// x: survival's intercept, its years' effects if it has them, its slope, and recapture.
// The covariate has a column for each interval, or just one. Survival is worked out again only where it changes.
template <class Type>
Type cjs(const matrix<int>& event, const vector<int>& first, const matrix<Type>& covariate, const vector<Type>& x) {
  int T = event.cols(), n = x.size();
  bool by_year = n > 3, changes = covariate.cols() > 1;
  vector<Type> level(T - 1);
  for (int t = 0; t < T - 1; t++) level(t) = by_year && t > 0 ? x(0) + x(t) : x(0);
  Type p = invlogit(x(n - 1)), missed = 1 - p, total = 0;
  for (int h = 0; h < event.rows(); h++) {
    int last = T - 1;
    while (event(h, last) == 0) last--;
    Type chance = 1, effect, phi, died, seen, unseen;
    for (int t = T - 1; t >= first(h); t--) {
      if (t == T - 1 || changes) effect = x(n - 2) * covariate(h, changes ? t - 1 : 0);
      if (t == T - 1 || changes || by_year) {
        phi = invlogit(level(t - 1) + effect);
        died = 1 - phi, seen = phi * p, unseen = phi * missed;  // TMB drops those that go unused
      }
      chance = t > last ? died + unseen * chance : chance * (event(h, t) ? seen : unseen);
    }
    total += log(chance);
  }
  return total;
}

// x: survival's intercept and slope, the logs of the moves' odds (3 x 3, from the first place on), and recapture.
// Products with a constant 0 are not taped, so a step from or to a capture costs little.
template <class Type>
Type places(const matrix<int>& event, const vector<int>& first, const matrix<Type>& covariate, const vector<Type>& x) {
  int T = event.cols();
  Type p = invlogit(x(11)), total = 0;
  matrix<Type> unseen(3, 3), seen(3, 3);
  for (int i = 0; i < 3; i++) {
    vector<Type> odds = exp(vector<Type>(x.segment(2 + 3 * i, 3)));
    for (int j = 0; j < 3; j++) seen(i, j) = odds(j) / odds.sum() * p, unseen(i, j) = odds(j) / odds.sum() * (1 - p);
  }
  for (int h = 0; h < event.rows(); h++) {
    Type phi = invlogit(x(0) + x(1) * covariate(h, 0)), died = 1 - phi, dead = 0;
    vector<Type> alive(3);
    alive.setZero();
    alive(event(h, first(h) - 1) - 1) = 1;
    for (int t = first(h); t < T; t++) {
      int shown = event(h, t);
      vector<Type> before = alive;
      dead = shown ? Type(0) : dead + died * before.sum();
      for (int j = 0; j < 3; j++) {
        alive(j) = 0;
        if (shown && shown != j + 1) continue;
        for (int i = 0; i < 3; i++) alive(j) += before(i) * (shown ? seen(i, j) : unseen(i, j));
        alive(j) *= phi;
      }
    }
    total += log(dead + alive.sum());
  }
  return total;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(model);  // 0 for cjs, 1 for places, 2 for the model of long_lived.stan
  DATA_IMATRIX(event);
  DATA_IVECTOR(first);
  DATA_VECTOR(count);
  DATA_MATRIX(covariate);
  PARAMETER_VECTOR(x);
  if (model == 0) return cjs(event, first, covariate, x);
  if (model == 1) return places(event, first, covariate, x);

  int H = event.rows(), T = event.cols();
  Type total = 0;
  vector<Type> rate = invlogit(x);  // phi, growth, then p and p_antenna by time and size
  matrix<Type> move(4, 4);
  move.setZero();
  move(3, 3) = 1;
  for (int s = 0; s < 3; s++) {
    move(s, s) = s < 2 ? rate(s) * (1 - rate(3 + s)) : rate(s);
    if (s < 2) move(s, s + 1) = rate(s) * rate(3 + s);
    move(s, 3) = 1 - rate(s);
  }
  matrix<Type> shows(8 * (T - 1), 4);
  shows.setZero();
  for (int t = 0; t < T - 1; t++) {
    shows(8 * t, 3) = 1;
    for (int s = 0; s < 3; s++) {
      Type p = rate(5 + 3 * t + s), heard = rate(5 + 3 * (T - 1 + t) + s);
      shows(8 * t, s) = (1 - p) * (1 - heard);
      shows(8 * t + 1 + s, s) = p * (1 - heard);
      shows(8 * t + 4, s) = (1 - p) * heard;
      shows(8 * t + 5 + s, s) = p * heard;
    }
  }
  for (int h = 0; h < H; h++) {
    matrix<Type> alpha(1, 4);
    alpha.setZero();
    alpha(0, event(h, first(h) - 1) - 1) = 1;
    for (int t = first(h); t < T; t++) {
      matrix<Type> moved = alpha * move;
      for (int s = 0; s < 4; s++) alpha(0, s) = moved(0, s) * shows(8 * (t - 1) + event(h, t), s);
    }
    total += count(h) * log(alpha.sum());
  }
  return total;
}
