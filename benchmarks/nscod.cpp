// The state-space model of North Sea cod, for TMB. The data can be replaced without retaping.
#include <TMB.hpp>

template <class Type>
Type penalty(Type deviation, Type log_sd) {
  return log_sd + Type(0.5) * deviation * deviation * exp(Type(-2) * log_sd) + Type(0.5 * log(2 * M_PI));
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(observed);  // by year: the log catch at 6 ages, then the surveys' at 5 and 4
  DATA_UPDATE(observed);
  DATA_VECTOR(weight);    // as `observed`: 1, or 0 for missing
  DATA_UPDATE(weight);
  DATA_IVECTOR(due);      // as `observed`: 0 where no data set has a value, which is then left off the tape
  DATA_MATRIX(m);         // [age, year]
  DATA_VECTOR(fished);    // 0 in a closed year
  DATA_UPDATE(fished);
  PARAMETER_VECTOR(log_sd_n);
  PARAMETER_VECTOR(log_sd_f);
  PARAMETER(atanh_rho);
  PARAMETER_VECTOR(log_sd_catch);
  PARAMETER_VECTOR(log_scaling);
  PARAMETER_VECTOR(first);   // each survey's log catchabilities, and then its two log SDs
  PARAMETER_VECTOR(second);
  PARAMETER_MATRIX(log_n);   // [age, year]
  PARAMETER_MATRIX(log_f);
  const int ages = 6, years = m.cols(), first_scaled = 30;

  Type total = 0, rho = tanh(atanh_rho), log_root = Type(0.5) * log(Type(1) - rho * rho);
  vector<Type> z(ages), left(ages);
  for (int y = 0; y < years; y++) {
    if (y > 0) {
      total += penalty(log_n(0, y) - log_n(0, y - 1), log_sd_n(0));
      for (int a = 1; a < ages - 1; a++) total += penalty(log_n(a, y) - left(a - 1), log_sd_n(1));
      total += penalty(log_n(ages - 1, y) - log(exp(left(ages - 2)) + exp(left(ages - 1))), log_sd_n(1));
      Type before = 0;
      for (int a = 0; a < ages; a++) {
        Type log_sd = log_sd_f(a > 0), step = (log_f(a, y) - log_f(a, y - 1)) * exp(-log_sd);
        total += log_sd + penalty(step - rho * before, a > 0 ? log_root : Type(0));
        before = step;
      }
    }
    for (int a = 0; a < ages; a++) {
      z(a) = exp(log_f(a, y)) * fished(y) + m(a, y);
      left(a) = log_n(a, y) - z(a);
    }
    for (int column = 0; column < 15; column++) {
      int cell = 15 * y + column, a = column < 6 ? column : column < 11 ? column - 6 : column - 11;
      if (!due(cell)) continue;
      Type predicted = log_n(a, y), log_sd;
      if (column < 6) {
        predicted += log_f(a, y) + log((Type(1) - exp(-z(a))) / z(a));
        if (y >= first_scaled && y < first_scaled + log_scaling.size()) predicted -= log_scaling(y - first_scaled);
        log_sd = log_sd_catch(a < 2 ? a : 2);
      } else if (column < 11) {
        predicted += first(a) - Type(0.125) * z(a);
        log_sd = first(5 + (a > 0));
      } else {
        predicted += second(a) - Type(0.625) * z(a);
        log_sd = second(4 + (a > 0));
      }
      total += weight(cell) * penalty(observed(cell) - predicted, log_sd);
    }
  }
  return total;
}
