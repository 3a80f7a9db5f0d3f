// Dzul's three-size model with antennas: pooled histories, states summed out, uniform priors.
// An event is 0 (missed) or the size at capture, plus 4 if the fish was heard. Histories are sorted by first capture,
// so that a forward step is one matrix product over all that have been released.
data {
  int<lower=1> H;
  int<lower=2> T;
  array[H, T] int<lower=0, upper=7> event;
  array[H] int<lower=1, upper=T - 1> first;
  vector[H] count;
}
transformed data {
  array[T] int before = rep_array(0, T);  // the histories released before each occasion
  array[T, H] int shown;
  matrix[H, 4] released = rep_matrix(0, H, 4);
  matrix[8, 3] caught = rep_matrix(0, 8, 3);
  matrix[8, 3] missed = rep_matrix(0, 8, 3);
  matrix[8, 3] heard = append_row(rep_matrix(0, 4, 3), rep_matrix(1, 4, 3));
  for (h in 1:H) {
    released[h, event[h, first[h]]] = 1;
    for (t in 1:T) {
      shown[t, h] = event[h, t] + 1;
      before[t] += first[h] < t;
    }
  }
  for (s in 1:3) {
    caught[{1 + s, 5 + s}, s] = [1, 1]';
    missed[{1, 5}, s] = [1, 1]';
  }
}
parameters {
  vector<lower=0, upper=1>[3] phi;
  vector<lower=0, upper=1>[2] growth;
  array[T - 1] vector<lower=0, upper=1>[3] p;
  array[T - 1] vector<lower=0, upper=1>[3] p_antenna;
}
model {
  matrix[4, 4] move = [[phi[1] * (1 - growth[1]), phi[1] * growth[1], 0, 1 - phi[1]],
                       [0, phi[2] * (1 - growth[2]), phi[2] * growth[2], 1 - phi[2]],
                       [0, 0, phi[3], 1 - phi[3]],
                       [0, 0, 0, 1]];
  matrix[H, 4] alpha = released;
  for (t in 2:T) {
    int n = before[t];
    matrix[8, 4] shows = append_col((missed + diag_post_multiply(caught - missed, p[t - 1]))
                                    .* (1 - heard + diag_post_multiply(2 * heard - 1, p_antenna[t - 1])),
                                    one_hot_vector(8, 1));
    alpha[1:n] = (alpha[1:n] * move) .* shows[shown[t, 1:n]];
  }
  target += dot_product(count, log(alpha * rep_vector(1, 4)));
}
