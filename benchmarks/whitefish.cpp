// The estimator of the whitefish-mixing example, for TMB. The data can be replaced without retaping.
#include <TMB.hpp>

template <class Type>
Type penalty(Type deviation, Type log_sd) {
  return log_sd + Type(0.5) * deviation * deviation * exp(Type(-2) * log_sd);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(observed);  // log catch, log effort, then counts by year and age
  DATA_UPDATE(observed);
  PARAMETER(log_r0);
  PARAMETER_VECTOR(deviation);
  PARAMETER_VECTOR(log_initial);
  PARAMETER_VECTOR(log_f);
  PARAMETER(log_peak);
  PARAMETER(log_spread);
  PARAMETER(log_q);
  PARAMETER(log_sd);
  const int years = log_f.size(), ages = log_initial.size() + 1;
  const Type m = 0.25, log_two = log(2.0);

  Type power = exp(Type(2) * (log_peak - log_spread)), peak = exp(log_peak);
  vector<Type> selectivity(ages), numbers(ages), survival(ages), caught(ages);
  for (int a = 0; a < ages; a++) selectivity(a) = exp(power * (log((a + 3) / 10.0) - Type(a - 7) / peak));
  for (int a = 1; a < ages; a++) numbers(a) = exp(log_initial(a - 1));

  Type total = 0;
  for (int y = 0; y < years; y++) {
    numbers(0) = exp(log_r0 + deviation(y));
    Type f = exp(log_f(y)), landed = 0, expected = log_r0;
    for (int a = 0; a < ages; a++) {
      Type fishing = f * selectivity(a), z = fishing + m;
      survival(a) = exp(-z);
      caught(a) = numbers(a) * fishing / z * (Type(1) - survival(a));
      landed += caught(a);
      if (y == 0) {
        if (a == ages - 1) expected -= log(Type(1) - survival(a));
        total += penalty(log(numbers(a)) - expected, log_two);
        expected -= z;
      }
    }
    for (int a = 0; a < ages; a++) total -= observed(2 * years + y * ages + a) * log(caught(a) / landed);
    total += penalty(observed(y) - log(landed), log_sd);
    total += penalty(observed(years + y) - log_f(y) + log_q, log_sd + log_two);
    total += penalty(deviation(y), Type(log(0.6)));
    Type oldest = numbers(ages - 1) * survival(ages - 1);
    for (int a = ages - 1; a > 0; a--) numbers(a) = numbers(a - 1) * survival(a - 1);
    numbers(ages - 1) += oldest;
  }
  return total;
}
