#include "recorder/hunt/run_files.h"

#include <fcntl.h>

#include <cstring>
#include <ranges>
#include <string_view>
#include <system_error>
#include <type_traits>

#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"

namespace flakerec::hunt {
namespace {

template <class Value>
concept Flat = std::is_trivially_copyable_v<Value>;

template <class Value, class Type>
concept Is = std::is_same_v<std::remove_const_t<Value>, Type>;

// A structured binding does not compile once its type has gained a field.
void VisitFields(Is<Script> auto& script, auto& visit) {
  auto& [turns, delays] = script;
  visit(turns, delays);
}

void VisitFields(Is<Waypoint> auto& waypoint, auto& visit) {
  auto& [role, sites] = waypoint;
  visit(role, sites);
}

void VisitFields(Is<SituationCounts> auto& counts, auto& visit) { visit(counts.entries); }

void VisitFields(Is<ChaosPlan> auto& plan, auto& visit) {
  auto& [varies, variations, seeds, probed, skipped, price, allowance, counted, are_rare, lists,
         shared, guarded, places, times_met, steps, clock_reads, date_reads, quickest, sleep, delay,
         stall, focus, is_first_try, prefix, waypoints, script] = plan;
  visit(varies, variations, seeds, probed, skipped, price, allowance, counted, are_rare, lists,
        shared, guarded, places, *times_met, steps, clock_reads, date_reads, quickest, sleep, delay,
        stall, focus, is_first_try, prefix, waypoints, script);
}

void VisitFields(Is<ChaosNotes> auto& notes, auto& visit) {
  auto& [shared, guarded, races, places, situations, sleeps, script, private_sites, all_sites,
         variations, unfit_kinds, date_reads, summary] = notes;
  visit(shared, guarded, races, places, situations, sleeps, script, private_sites, all_sites,
        variations, unfit_kinds, date_reads, summary);
}

void VisitFields(Is<Trial> auto& trial, auto& visit) {
  auto& [seed, plan, is_recorded, arguments, is_always_kept, batch, usual_time, usual_real_time,
         is_impatient, put_aside_after, target, kind, has_few_sites] = trial;
  visit(seed, plan, is_recorded, arguments, is_always_kept, batch, usual_time, usual_real_time,
        is_impatient, put_aside_after, target, kind, has_few_sites);
}

class FlatWriter {
 public:
  void operator()(const auto&... values) { (Put(values), ...); }

  void Save(const std::string& path) const {
    const Descriptor file = Descriptor::Open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (WriteAt(file.get(), 0, bytes_) != bytes_.size()) ThrowSystemError("cannot write " + path);
  }

 private:
  template <class Value>
  void Put(const Value& value) {
    if constexpr (Flat<Value>) {
      const auto* first = reinterpret_cast<const uint8_t*>(&value);
      bytes_.insert(bytes_.end(), first, first + sizeof value);
    } else if constexpr (std::ranges::range<Value>) {
      Put(value.size());
      for (const auto& element : value) Put(element);
    } else if constexpr (requires { value.has_value(); }) {
      Put(value.has_value());
      if (value) Put(*value);
    } else {
      VisitFields(value, *this);
    }
  }

  std::vector<uint8_t> bytes_;
};

// What a file that is cut short lacks keeps its default.
class FlatReader {
 public:
  explicit FlatReader(const std::string& path) : bytes_(ReadSmallFile(path).value_or("")) {}

  void operator()(auto&... values) { (Take(values), ...); }

 private:
  template <class Value>
  void Take(Value& value) {
    if constexpr (Flat<Value>) {
      if (offset_ + sizeof value <= bytes_.size())
        std::memcpy(&value, &bytes_[offset_], sizeof value);
      offset_ += sizeof value;
    } else if constexpr (std::ranges::range<Value>) {
      size_t count = 0;
      for (Take(count); value.size() < count && offset_ < bytes_.size();) {
        typename Value::value_type element{};
        Take(element);
        value.insert(value.end(), std::move(element));
      }
    } else if constexpr (requires { value.has_value(); }) {
      bool has_value = false;
      Take(has_value);
      if (has_value) Take(value.emplace());
    } else {
      VisitFields(value, *this);
    }
  }

  std::string bytes_;
  size_t offset_ = 0;
};

void WriteFlat(const std::string& path, const auto& value) {
  FlatWriter writer;
  writer(value);
  writer.Save(path);
}

template <class Value>
Value ReadFlat(const std::string& path) {
  Value value;
  FlatReader{path}(value);
  return value;
}

}  // namespace

void WriteTrial(const std::string& folder, const Trial& trial) {
  WriteFlat(PathIn(folder, "trial"), trial);
}

Trial ReadTrial(const std::string& folder) { return ReadFlat<Trial>(PathIn(folder, "trial")); }

void WriteNotes(const std::string& folder, const ChaosNotes& notes) {
  try {
    WriteFlat(PathIn(folder, "notes"), notes);
  } catch (const std::system_error&) {
  }
}

ChaosNotes ReadNotes(const std::string& folder) {
  return ReadFlat<ChaosNotes>(PathIn(folder, "notes"));
}

}  // namespace flakerec::hunt
