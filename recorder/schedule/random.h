#pragma once

#include <cmath>
#include <cstdint>
#include <initializer_list>

namespace flakerec {

// SplitMix64's last stage, of the two together.
constexpr uint64_t Mix(uint64_t first, uint64_t second) {
  uint64_t mixed = first * 0x9e3779b97f4a7c15 + second + 1;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return mixed ^ (mixed >> 31);
}

// From 0 up to 1.
constexpr double FractionOf(uint64_t bits) { return static_cast<double>(bits >> 11) * 0x1p-53; }

// The same on every platform, unlike the standard distributions.
class Random {
 public:
  explicit Random(uint64_t seed) : seed_(Mix(seed, 0)) {}

  uint64_t Next() { return Mix(seed_, ++count_); }
  uint64_t Below(uint64_t bound) { return Next() % bound; }
  double Fraction() { return FractionOf(Next()); }
  bool Chance(double probability) { return Fraction() < probability; }

  // Evenly on a logarithmic scale.
  int64_t Between(int64_t low, int64_t high) {
    const double ratio = static_cast<double>(high) / static_cast<double>(low);
    return std::llround(static_cast<double>(low) * std::pow(ratio, Fraction()));
  }

  // An element of a range that is not empty, with a chance in proportion to its weight.
  template <class Range>
  auto& Weighted(Range& range, const auto& weight_of) {
    auto* chosen = &*range.begin();
    double best = -1;
    for (auto& element : range) {
      const double key = weight_of(element) / -std::log(Fraction());
      if (key <= best) continue;
      best = key;
      chosen = &element;
    }
    return *chosen;
  }

  template <class Value>
  Value OneOf(std::initializer_list<Value> values) {
    return values.begin()[Below(values.size())];
  }

 private:
  uint64_t seed_;
  uint64_t count_ = 0;
};

}  // namespace flakerec
