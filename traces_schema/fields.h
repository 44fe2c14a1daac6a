#pragma once

#include <cstddef>
#include <tuple>
#include <type_traits>

namespace flakerec {
namespace fields_internal {

struct AnyField {
  template <typename Field>
  operator Field() const;  // NOLINT(google-explicit-constructor): stands in for any initializer.
};

template <typename Struct, typename... Initializers>
constexpr size_t CountFields() {
  if constexpr (requires { Struct{Initializers{}..., AnyField{}}; }) {
    return CountFields<Struct, Initializers..., AnyField>();
  } else {
    return sizeof...(Initializers);
  }
}

}  // namespace fields_internal

// References to a plain struct's fields, in order. The struct's definition is thus the only list of
// them, and the codec cannot forget one.
template <typename Struct>
auto Fields(Struct& value) {
  constexpr size_t kCount = fields_internal::CountFields<std::remove_const_t<Struct>>();
  if constexpr (kCount == 0) {
    return std::tie();
  } else if constexpr (kCount == 1) {
    auto& [a] = value;
    return std::tie(a);
  } else if constexpr (kCount == 2) {
    auto& [a, b] = value;
    return std::tie(a, b);
  } else if constexpr (kCount == 3) {
    auto& [a, b, c] = value;
    return std::tie(a, b, c);
  } else if constexpr (kCount == 4) {
    auto& [a, b, c, d] = value;
    return std::tie(a, b, c, d);
  } else if constexpr (kCount == 5) {
    auto& [a, b, c, d, e] = value;
    return std::tie(a, b, c, d, e);
  } else if constexpr (kCount == 6) {
    auto& [a, b, c, d, e, f] = value;
    return std::tie(a, b, c, d, e, f);
  } else if constexpr (kCount == 7) {
    auto& [a, b, c, d, e, f, g] = value;
    return std::tie(a, b, c, d, e, f, g);
  } else {
    auto& [a, b, c, d, e, f, g, h] = value;
    return std::tie(a, b, c, d, e, f, g, h);
  }
}

}  // namespace flakerec
