#include "recorder/hunt/knowledge.h"

#include <algorithm>

namespace flakerec::hunt {

namespace {

bool HidesStores(const ChaosPlan& plan) {
  return std::ranges::count(plan.variations, VariationKind::kStores, &Variation::kind) != 0;
}

}  // namespace

Knowledge::Knowledge(uint64_t seed, bool varies_schedule, std::vector<Waypoint> waypoints)
    : random_(seed), waypoints_(std::move(waypoints)) {
  plan_.varies_schedule = varies_schedule;
  plan_.seeds_random_inputs = true;
  ShareTime();
}

void Knowledge::ShareTime() {
  const bool searches = has_threads_ && plan_.varies_schedule;
  const bool knows_sites = searches && !plan_.shared_sites.empty();
  // Surveys cost three to ten times what other runs do, and in a small test soon have seen it all.
  const double promise = knows_sites ? std::max(0.25, 4.0 / (4 + fruitless_surveys_)) : 1;
  shares_.SetShare(kUnprobed, searches ? 0.12 : 1);
  // Steps that are the whole cause bring the failure back within some dozens of runs.
  const double doubt = static_cast<double>(shares_.runs(kForcing)) / 24;
  shares_.SetShare(kForcing, waypoints_.empty() ? 0 : std::max(0.1, 0.6 / (1 + doubt * doubt)));
  shares_.SetShare(kSurvey, searches ? 0.23 * promise : 0);
  shares_.SetShare(kTargeted, knows_sites ? 0.45 : 0);
  shares_.SetShare(kSkipping, searches && !private_sites_.empty() ? 0.15 * promise : 0);
  // Where the others get to the end of the test, they have the better aim.
  shares_.SetShare(
      kCounted, searches && shares_.runs(kSurvey) > 0 ? 0.03 + 0.3 * allowances_.cut_short() : 0);
}

void Knowledge::LearnSites(const Result& result) {
  const ChaosNotes& notes = result.notes;
  const auto count = [&] {
    return plan_.shared_sites.size() + plan_.guarded_sites.size() + private_sites_.size();
  };
  const size_t known = count();
  plan_.shared_sites.insert(notes.shared_sites.begin(), notes.shared_sites.end());
  plan_.guarded_sites.insert(notes.guarded_sites.begin(), notes.guarded_sites.end());
  private_sites_.insert(notes.private_sites.begin(), notes.private_sites.end());
  for (const Place& place : notes.places) suspect_sites_.insert(place.site);
  std::erase_if(suspect_sites_, [&](SiteName site) {
    return plan_.shared_sites.contains(site) || plan_.guarded_sites.contains(site) ||
           private_sites_.contains(site);
  });
  if (IsSurvey(result.trial) && allowances_.has_surveyed_all())
    fruitless_surveys_ = count() == known ? fruitless_surveys_ + 1 : 0;
}

void Knowledge::LearnPlaces(const Result& result) {
  for (const Place& place : result.notes.places) {
    if (!plan_.shared_sites.contains(place.site)) continue;
    if (result.trial.kind == kSurvey) surveyed_places_.Add(place);
    if (result.trial.kind == kTargeted) {
      targeted_places_.Add(place);
    } else {
      targeted_places_.Add({PlaceOf(place.site, {}, 1), place.site, 1, place.visitors});
    }
  }
}

void Knowledge::Learn(const Result& result) {
  const ChaosNotes& notes = result.notes;
  shares_.End(result.trial.kind, result.real_time);
  if (!result.capture && !result.is_void) {
    plan_.quickest_pass = Earlier(plan_.quickest_pass, notes.summary.time);
    slowest_ = std::max(slowest_.value_or(0), notes.summary.time);
    slowest_real_ = std::max(slowest_real_.value_or(0), result.real_time);
  }
  allowances_.Learn(result, IsSurvey(result.trial));
  if (result.trial.kind == kCounted) return;
  has_threads_ |= notes.summary.threads > 0;
  if (result.trial.kind != kForcing) {
    LearnSites(result);
    LearnPlaces(result);
    races_.Add(notes);
    // A run that begins like one with few probes would have nowhere to go on to.
    if (result.trial.kind == kTargeted && !result.trial.has_few_sites)
      corpus_.Add(result.trial.plan, notes, random_);
  }
  plan_.times_met->Add(notes.situations);
  for (const Nanoseconds sleep : notes.sleeps)
    plan_.longest_sleep = std::max(plan_.longest_sleep, sleep);
  if (result.trial.kind == kUnprobed) plan_.steps = notes.summary.steps;
  if (notes.summary.clock_reads != 0) plan_.clock_reads = notes.summary.clock_reads;
  if (!notes.date_reads.empty()) plan_.date_reads = notes.date_reads;
  ShareTime();
}

void Knowledge::Sample(const std::set<SiteName>& sites, double wanted, std::set<SiteName>& chosen) {
  for (const SiteName site : sites) {
    if (random_.Chance(wanted / static_cast<double>(sites.size()))) chosen.insert(site);
  }
}

// With few, a switch is the more likely to come at a site that is seldom visited.
void Knowledge::ChooseCountedSites(ChaosPlan& plan) {
  std::set<SiteName> late;
  std::ranges::copy_if(plan_.shared_sites, std::inserter(late, late.end()),
                       [&](SiteName site) { return allowances_.IsLate(site); });
  plan.counts_rare_sites = !late.empty() && random_.Chance(0.6);
  Sample(plan.counts_rare_sites ? late : plan_.shared_sites, random_.OneOf({2, 4, 12}),
         plan.counted_sites);
}

void Knowledge::ChooseSites(ChaosPlan& plan) {
  constexpr double kMostSites = 64;  // Each may take a hundred stops for each thread.
  std::set<SiteName> chosen;
  std::set<SiteName> known = plan_.shared_sites;
  if (random_.Chance(0.3)) known.insert(plan_.guarded_sites.begin(), plan_.guarded_sites.end());
  // A hold needs no probe but its own.
  Sample(known, plan.focus && random_.Chance(0.5) ? kMostSites / 16 : kMostSites, chosen);
  if (random_.Chance(0.5)) Sample(suspect_sites_, kMostSites / 4, chosen);
  if (plan.focus) chosen.insert(plan.focus->site);
  plan.probed_sites = std::move(chosen);
}

void Knowledge::Target(Trial& trial) {
  ChaosPlan& plan = trial.plan;
  // A store must be hidden just as another thread stands at its own, which each further site makes
  // less likely.
  if (random_.Chance(HidesStores(plan) ? 0.7 : 0.1))
    plan.probed_sites = races_.DrawSites(1 + random_.Below(3), random_);
  trial.has_few_sites =
      (plan.probed_sites && plan.has_probes()) || (random_.Chance(0.3) && races_.Aim(plan));
  if (!trial.has_few_sites && !(random_.Chance(0.4) && corpus_.Mutate(plan, random_))) {
    targeted_places_.Aim(plan, random_);
    ChooseSites(plan);
  }
  if (plan.focus && (plan.is_first_try || random_.Chance(0.25)))
    plan.allowance = std::max(plan.allowance.value(), allowances_.ToReach(plan.focus->site));
  plan.price_of_hit = plan.prefix ? 16 : random_.OneOf({8, 16, 32, 64});
  plan.places = targeted_places_.Count(&plan.probed_sites.value());
}

void Knowledge::Skip(ChaosPlan& plan) {
  std::set<SiteName> known = plan_.shared_sites;
  known.insert(plan_.guarded_sites.begin(), plan_.guarded_sites.end());
  // Busy shared sites can use up the budget too, but a new site may race with just those.
  if (random_.Chance(0.5)) {
    std::ranges::set_union(private_sites_, known, std::back_inserter(plan.skipped_sites));
  } else {
    std::ranges::set_difference(private_sites_, known, std::back_inserter(plan.skipped_sites));
  }
  plan.price_of_hit = 2;
  plan.places = surveyed_places_.Count(nullptr);
}

Trial Knowledge::NextTrial(uint64_t seed, std::vector<Variation> variations) {
  Trial trial{seed, plan_};
  trial.usual_time = slowest_;
  trial.usual_real_time = slowest_real_;
  trial.kind = shares_.Start();
  ChaosPlan& plan = trial.plan;
  plan.variations = std::move(variations);
  plan.allowance =
      std::max(allowances_.Draw(random_), IsSurvey(trial) ? allowances_.ForSurvey() : 0);
  if (trial.kind == kTargeted || trial.kind == kCounted) ChooseCountedSites(plan);
  switch (trial.kind) {
    case kUnprobed:
      // A store is hidden at a probe.
      if (plan_.varies_schedule || !HidesStores(plan)) plan.probed_sites.emplace();
      break;
    case kForcing:
      plan.waypoints = waypoints_;
      // They may be anywhere in the test.
      plan.allowance.reset();
      plan.probed_sites.emplace();
      for (const Waypoint& waypoint : waypoints_)
        plan.probed_sites->insert(waypoint.sites.begin(), waypoint.sites.end());
      break;
    case kSurvey:
      // The first ones only have to find some sites for the others.
      plan.price_of_hit = 8 >> std::min<uint64_t>(shares_.runs(kSurvey), 3);
      plan.places = surveyed_places_.Count(nullptr);
      surveyed_places_.Aim(plan, random_);
      break;
    case kTargeted:
      Target(trial);
      break;
    case kSkipping:
      Skip(plan);
      break;
    default:
      plan.probed_sites.emplace();
      plan.allowance = 0;
  }
  return trial;
}

}  // namespace flakerec::hunt
